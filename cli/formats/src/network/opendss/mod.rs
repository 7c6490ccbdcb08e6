//! OpenDSS scripts. They are run to their end, and the circuit that then stands is the one that is read.

mod build;
mod classes;
mod curves;
mod files;
mod injections;
mod lines;
mod passive;
mod settings;
mod source;
mod syntax;
mod transformers;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use classes::{Kind, Object, Objects};
use files::Files;
use settings::Settings;
use syntax::{Parameter, Value, abbreviated, parameters};

use super::physics::Circuit;
use crate::{Error, Text};

/// How deep `Redirect` and `Compile` may nest.
const MAX_DEPTH: usize = 16;
const MAX_OBJECTS: usize = 500_000;
/// Edits in all, since `BatchEdit` and repeated files multiply them.
const MAX_EDITS: usize = 20_000_000;

/// In OpenDSS's order, which abbreviations rely on.
const COMMANDS: &str = "new edit more m ~ select save show solve enable disable plot reset compile set dump open close \
    redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init export fileedit \
    voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses allocateloads formedit \
    totals capacity classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords makebuslist \
    makeposseq reduce interpolate alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves cd \
    visualize closedi doscmd estimate reconductor addbusmarker uuids guids setloadandgenkv cvrtloadshapes nodediff \
    rephase setbusxy updatestorage obfuscate latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers \
    relcalc var cleanup finishtimestep nodelist connect disconnect remove calcincmatrix calcincmatrix_o \
    refine_buslevels calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers \
    giscoords clearall wait solveall";
/// Commands that would change the circuit or run a program. The others that are not read only report.
const REFUSED: [&str; 12] = [
    "allocateloads",
    "capacity",
    "makeposseq",
    "reduce",
    "distribute",
    "doscmd",
    "estimate",
    "reconductor",
    "setloadandgenkv",
    "rephase",
    "obfuscate",
    "remove",
];
/// The load shape that every circuit has.
const DEFAULT_SHAPE: &str = "new loadshape.default npts=24 interval=1 mult=(.677 .6256 .6087 .5833 .58028 .6025 .657 \
    .7477 .832 .88 .94 .989 .985 .98 .9898 .999 1 .958 .936 .913 .876 .876 .828 .756)";

pub(super) fn is_script(content: &str) -> bool {
    content.lines().take(2_000).any(|line| {
        let mut words = line.split_whitespace().map(str::to_ascii_lowercase);
        match (words.next().as_deref(), words.next()) {
            (Some("new"), Some(object)) => object.contains('.') || object.starts_with("object"),
            (Some("redirect" | "compile"), Some(_)) => true,
            _ => false,
        }
    })
}

struct Script {
    objects: Objects,
    settings: Settings,
    files: Files,
    /// The object that `~` goes on editing.
    active: Option<usize>,
    variables: BTreeMap<String, String>,
    coordinates: BTreeMap<String, (f64, f64)>,
    warnings: Vec<String>,
    edits: usize,
}

/// A fault on the line being run, or one that an included file has already placed.
enum Fault {
    Here(String),
    Placed(Error),
}

impl<T: Into<String>> From<T> for Fault {
    fn from(cause: T) -> Self {
        Self::Here(cause.into())
    }
}

/// Where a command stands.
struct Place {
    file: Arc<str>,
    line: usize,
    depth: usize,
}

pub(super) fn read(text: &Text, encoding: Option<String>, warnings: &mut Vec<String>) -> Result<Circuit, Error> {
    let mut script = Script {
        objects: Objects::default(),
        settings: Settings::new(60.0),
        files: Files::default(),
        active: None,
        variables: BTreeMap::new(),
        coordinates: BTreeMap::new(),
        warnings: Vec::new(),
        edits: 0,
    };
    script.files.encoding = encoding;
    script.run(text, 0)?;
    warnings.append(&mut script.warnings);
    let circuit = build::circuit(text, &script.objects, &script.settings, warnings)?;
    Ok(Circuit { coordinates: script.coordinates, ..circuit })
}

impl Script {
    fn run(&mut self, text: &Text, depth: usize) -> Result<(), Error> {
        self.files.directory = Path::new(text.name()).parent().unwrap_or(Path::new("")).to_owned();
        let (mut place, mut in_comment) = (Place { file: text.name().into(), line: 0, depth }, false);
        for line in text.as_str().lines().map(str::trim_start) {
            place.line += 1;
            in_comment |= line.starts_with("/*");
            if in_comment {
                in_comment = !line.contains("*/");
                continue;
            }
            self.command(line, &place).map_err(|fault| match fault {
                Fault::Here(cause) => text.error_at(place.line, cause),
                Fault::Placed(error) => error,
            })?;
        }
        Ok(())
    }

    fn warn(&mut self, place: &Place, cause: impl std::fmt::Display) {
        if self.warnings.len() < 100 {
            self.warnings.push(Error::at(&place.file, place.line, cause).to_string());
        }
    }

    fn command(&mut self, line: &str, place: &Place) -> Result<(), Fault> {
        // `~` needs no space after it.
        let line = line.strip_prefix('~').map_or(line.into(), |rest| std::borrow::Cow::from(format!("~ {rest}")));
        let mut given = parameters(&line)?;
        let defines = given.first().is_some_and(|first| first.value.0.eq_ignore_ascii_case("var"));
        let values: Vec<Option<String>> =
            given.iter().map(|parameter| self.substitute(parameter.value.0, defines)).collect();
        for (parameter, value) in given.iter_mut().zip(&values) {
            parameter.value = value.as_deref().map_or(parameter.value, Value);
        }
        let Some((first, rest)) = given.split_first() else { return Ok(()) };
        if let Some(name) = first.name {
            // `class.name.property=value`, or `property=value` for the active object.
            let (object, property) = name.rsplit_once('.').unwrap_or(("", name));
            let at =
                if object.is_empty() { self.active.ok_or("no object is being edited")? } else { self.named(object)? };
            return Ok(self.edit(at, &[&[Parameter { name: Some(property), ..*first }], rest].concat())?);
        }
        let word = first.value.0;
        let (_, command) =
            abbreviated(COMMANDS, word).ok_or_else(|| format!("`{word}` is not a command of OpenDSS"))?;
        let subject =
            || rest.first().map(|first| first.value.0).ok_or_else(|| format!("`{word}` needs a name after it"));
        match command {
            "new" => {
                let at = self.create(subject()?, place)?;
                self.edit(at, &rest[1..])?;
            }
            "edit" => self.edit(self.named(subject()?)?, &rest[1..])?,
            "more" | "m" | "~" => self.edit(self.active.ok_or("no object is being edited")?, rest)?,
            "select" => self.active = Some(self.named(subject()?)?),
            "batchedit" => self.matching(subject()?)?.into_iter().try_for_each(|at| self.edit(at, &rest[1..]))?,
            "enable" | "disable" => {
                let every = subject()?.strip_suffix(".*").map(|class| self.matching(&format!("{class}..*")));
                let chosen = every.unwrap_or_else(|| Ok(vec![self.named(subject()?)?]))?;
                chosen.into_iter().for_each(|at| self.objects.all[at].enabled = command == "enable");
            }
            "open" | "close" => self.switch(self.named(subject()?)?, &rest[1..], command == "open")?,
            "redirect" | "compile" => self.include(subject()?, command == "compile", place)?,
            "cd" => self.files.directory = self.files.find(subject()?).ok_or("there is no such folder")?,
            "set" | "solve" => {
                for &option in rest {
                    self.settings.set(option, &mut self.files)?.into_iter().for_each(|cause| self.warn(place, cause));
                }
            }
            "clear" | "clearall" => self.clear(),
            "var" => rest.iter().filter_map(|given| Some((given.name?, given.value.0))).for_each(|(name, value)| {
                self.variables.insert(name.to_lowercase(), value.to_owned());
            }),
            "buscoords" | "latlongcoords" => {
                if let Err(cause) = self.read_coordinates(subject()?, command == "latlongcoords") {
                    self.warn(place, format!("coordinates are left out: {cause}"));
                }
            }
            "setbusxy" => {
                if let [bus, x, y] = rest {
                    self.coordinates.insert(bus.value.bus()?.name, (x.value.number()?, y.value.number()?));
                }
            }
            _ if REFUSED.contains(&command) => return Err(format!("the command `{command}` is not supported").into()),
            _ => {}
        }
        Ok(())
    }

    /// The value of `@name`, or of `@name.1.2` for a bus.
    fn substitute(&self, value: &str, defines: bool) -> Option<String> {
        let (name, nodes) = value.starts_with('@').then(|| value.split_at(value.find('.').unwrap_or(value.len())))?;
        self.variables
            .get(&name.to_lowercase())
            .map(|known| if defines { known.clone() } else { format!("{known}{nodes}") })
    }

    fn clear(&mut self) {
        (self.objects, self.active, self.settings) = (Objects::default(), None, Settings::new(self.settings.base_hz));
        self.coordinates.clear();
    }

    fn include(&mut self, name: &str, stays: bool, place: &Place) -> Result<(), Fault> {
        if place.depth == MAX_DEPTH {
            return Err(
                format!("files nest deeper than the limit of {MAX_DEPTH}; does `{name}` include itself?").into()
            );
        }
        let (text, directory) = (self.files.text(name)?, self.files.directory.clone());
        self.run(&text, place.depth + 1).map_err(Fault::Placed)?;
        if !stays {
            self.files.directory = directory;
        }
        Ok(())
    }

    /// An object by `class.name`, or by its name alone in the class last edited.
    fn named(&self, name: &str) -> Result<usize, String> {
        let active = self.active.map_or("object", |at| self.objects.all[at].class());
        let (class, name) = name.split_once('.').unwrap_or((active, name));
        match class.to_lowercase().as_str() {
            "circuit" => self.objects.place("vsource", "source"),
            class => self.objects.place(class, name),
        }
    }

    fn matching(&mut self, pattern: &str) -> Result<Vec<usize>, String> {
        let (class, names) = pattern.split_once('.').ok_or("expected class.pattern")?;
        let prefix = format!("{}.", class.to_lowercase());
        Kind::new(&prefix[..prefix.len() - 1], 60.0).ok_or_else(|| format!("`{class}` is not a class of OpenDSS"))?;
        let regex = regex_lite::RegexBuilder::new(names).case_insensitive(true).size_limit(1 << 16).build();
        let regex = regex.map_err(|cause| format!("`{names}` is not a regular expression: {cause}"))?;
        self.edits += self.objects.all.len() / 8;
        let fits = |object: &Object| object.name.strip_prefix(&prefix).is_some_and(|name| regex.is_match(name));
        Ok((0..self.objects.all.len()).filter(|&at| fits(&self.objects.all[at])).collect())
    }

    fn create(&mut self, name: &str, place: &Place) -> Result<usize, Fault> {
        let name = crate::error::printable(name.to_lowercase());
        let (class, _) = name.split_once('.').ok_or_else(|| format!("`{name}` is not of the form class.name"))?;
        if class == "circuit" {
            if self.objects.place("vsource", "source").is_ok() {
                self.warn(place, "a new circuit replaces the one before");
                self.clear();
            }
            self.command(DEFAULT_SHAPE, place)?;
            self.command("new vsource.source bus1=sourcebus", place)?;
            return Ok(self.objects.all.len() - 1);
        }
        let kind =
            Kind::new(class, self.settings.base_hz).ok_or_else(|| format!("`{class}` is not a class of OpenDSS"))?;
        if let Some(&at) = self.objects.by_name.get(&name) {
            // Data may be defined again, as when two files bring the same line codes.
            let first = &self.objects.all[at];
            if matches!(kind, Kind::LineCode(_) | Kind::Shape(_) | Kind::Curve(_) | Kind::Passive)
                || class == "xfmrcode"
            {
                return Ok(at);
            }
            return Err(
                format!("{name} is already defined at {}:{}; use Edit to change it", first.file, first.line).into()
            );
        }
        if self.objects.all.len() == MAX_OBJECTS {
            return Err(format!("the limit is {MAX_OBJECTS} objects").into());
        }
        self.objects.by_name.insert(name.clone(), self.objects.all.len());
        self.objects.all.push(Object {
            name,
            kind,
            enabled: true,
            open: Vec::new(),
            file: place.file.clone(),
            line: place.line,
        });
        Ok(self.objects.all.len() - 1)
    }

    fn edit(&mut self, at: usize, given: &[Parameter<'_>]) -> Result<(), String> {
        self.active = Some(at);
        self.edits += 1;
        if self.edits > MAX_EDITS {
            return Err(format!("the limit is {MAX_EDITS} edits"));
        }
        let (name, class) = (self.objects.all[at].name.clone(), self.objects.all[at].class().to_owned());
        let names = classes::properties(&class);
        let (mut kind, mut next) = (std::mem::replace(&mut self.objects.all[at].kind, Kind::Passive), 0);
        for &Parameter { name: written, value } in given {
            // A value without a name belongs to the property after the last.
            let found = match (names, written) {
                (Some(names), Some(written)) => abbreviated(names, written),
                (Some(names), None) => names.split(' ').enumerate().nth(next),
                (None, written) => {
                    written.and_then(|name| abbreviated("enabled action state normal", name)).or(Some((0, "")))
                }
            };
            let (place, property) =
                found.ok_or_else(|| format!("{name} has no property `{}`", written.unwrap_or(value.0)))?;
            next = place + 1;
            let outcome = match property {
                _ if value.0.is_empty() => Ok(()),
                "enabled" => value.yes().map(|enabled| self.objects.all[at].enabled = enabled),
                "like" => self.objects.get(&class, value).map(|other| kind.become_like(other)),
                _ => kind.set(property, value, &self.objects, &mut self.files),
            };
            outcome.map_err(|cause| format!("{name}: {property}: {cause}"))?;
        }
        kind.end_edit();
        self.objects.all[at].kind = kind;
        Ok(())
    }

    /// `Open` and `Close`, with an end and perhaps one conductor.
    fn switch(&mut self, at: usize, given: &[Parameter<'_>], open: bool) -> Result<(), String> {
        let number =
            |at: usize, default| given.get(at).map_or(Ok(default), |given| given.value.number().map(|n| n as usize));
        let (end, conductor) = (number(0, 1)?.max(1), number(1, 0)?);
        let opened = &mut self.objects.all[at].open;
        let conductors = if conductor == 0 { 1..=super::physics::MAX_CONDUCTORS } else { conductor..=conductor };
        opened.retain(|known| known.0 != end || !conductors.contains(&known.1));
        opened.extend(conductors.filter(|_| open).map(|conductor| (end, conductor)));
        if end > 3 || conductor > super::physics::MAX_CONDUCTORS {
            Err("there is no such terminal or conductor".to_owned())
        } else {
            Ok(())
        }
    }

    fn read_coordinates(&mut self, name: &str, swapped: bool) -> Result<(), String> {
        let text = self.files.text(name)?;
        for line in text.as_str().lines() {
            // Headers and comments have no numbers to give.
            if let Ok([bus, x, y, ..]) = parameters(line).as_deref()
                && let (Ok(x), Ok(y)) = (x.value.number(), y.value.number())
            {
                self.coordinates.insert(bus.value.0.to_lowercase(), if swapped { (y, x) } else { (x, y) });
            }
        }
        Ok(())
    }
}
