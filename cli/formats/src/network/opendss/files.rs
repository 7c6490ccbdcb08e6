//! The files that a script pulls in, within limits.

use std::path::{Component, Path, PathBuf};

use super::syntax::{Value, parameters};
use crate::{MAX_FILE_BYTES, Text};

const MAX_FILES: usize = 20_000;
const MAX_TOTAL_BYTES: u64 = 2 * MAX_FILE_BYTES;

#[derive(Default)]
pub(super) struct Files {
    /// Where relative names are looked up.
    pub directory: PathBuf,
    pub encoding: Option<String>,
    count: usize,
    bytes: u64,
}

impl Files {
    /// Scripts come from Windows, so either slash will do and letter case does not matter.
    pub(super) fn find(&self, name: &str) -> Option<PathBuf> {
        let mut path = self.directory.clone();
        for part in Path::new(&name.replace('\\', "/")).components() {
            let exact = path.join(part);
            path = match part {
                Component::Normal(part) if !exact.exists() => {
                    let wanted = part.to_string_lossy().to_lowercase();
                    let entries = path.join(".").read_dir().ok()?.flatten();
                    let same = entries
                        .map(|entry| entry.file_name())
                        .filter(|name| name.to_string_lossy().to_lowercase() == wanted);
                    path.join(same.min()?)
                }
                _ => exact,
            };
        }
        Some(path)
    }

    /// Finds a file and counts it against the limits.
    pub(super) fn admit(&mut self, name: &str) -> Result<PathBuf, String> {
        let path = [name.to_owned(), format!("{name}.dss")]
            .iter()
            .find_map(|name| self.find(name).filter(|path| path.is_file()));
        let path =
            path.ok_or_else(|| format!("there is no file `{name}` in `{}`", self.directory.join(".").display()))?;
        self.count += 1;
        self.bytes += path.metadata().map_or(0, |file| file.len());
        if self.count > MAX_FILES || self.bytes > MAX_TOTAL_BYTES {
            return Err(format!("the limit for one network is {MAX_FILES} files and {} MiB", MAX_TOTAL_BYTES >> 20));
        }
        Ok(path)
    }

    pub(super) fn text(&mut self, name: &str) -> Result<Text, String> {
        Text::read_as(self.admit(name)?, self.encoding.as_deref()).map_err(|error| error.to_string())
    }

    /// Numbers in brackets, or in the file that `(file=name col=2 header=yes)` or `(sngfile=name)` names.
    pub(super) fn numbers(&mut self, value: Value<'_>) -> Result<Vec<f64>, String> {
        if !value.0.contains('=') {
            return value.numbers();
        }
        let (mut file, mut column, mut header) = ("", 1, false);
        for parameter in parameters(value.0)? {
            match parameter.name.unwrap_or("").to_ascii_lowercase().as_str() {
                "file" => file = parameter.value.0,
                "sngfile" => return self.binary(parameter.value.0, false),
                "dblfile" => return self.binary(parameter.value.0, true),
                "col" | "column" => column = parameter.value.count(10_000)?,
                "header" => header = parameter.value.yes()?,
                _ => return Err(format!("`{}` is not a list of numbers or a file of them", value.0)),
            }
        }
        self.column(file, column - 1, header)
    }

    pub(super) fn column(&mut self, name: &str, column: usize, header: bool) -> Result<Vec<f64>, String> {
        let text = self.text(name)?;
        let lines =
            text.as_str().lines().zip(1..).skip(usize::from(header)).filter(|(line, _)| !line.trim().is_empty());
        let cell = |(line, number): (&str, usize)| {
            let cell = Value(line).items().nth(column).ok_or_else(|| format!("has no column {}", column + 1));
            cell.and_then(Value::number).map_err(|cause| text.error_at(number, cause).to_string())
        };
        lines.map(cell).collect()
    }

    /// Little-endian floats of single or double precision.
    pub(super) fn binary(&mut self, name: &str, double: bool) -> Result<Vec<f64>, String> {
        let bytes = std::fs::read(self.admit(name)?).map_err(|cause| format!("`{name}` cannot be read: {cause}"))?;
        let values: Vec<f64> = if double {
            bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect()
        } else {
            bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word).into()).collect()
        };
        if values.iter().all(|value| value.is_finite()) {
            Ok(values)
        } else {
            Err(format!("`{name}` holds values that are not numbers"))
        }
    }
}
