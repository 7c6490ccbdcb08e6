//! An append-only file of frames behind a name and a version.

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};

use crate::frame::{Frame, FrameError};
use crate::home::write_file;

/// What a file of frames begins with.
#[derive(Clone, Copy)]
pub(crate) struct Preamble {
    name: &'static [u8; 16],
    what: &'static str,
}

/// The block log is an export without its last frame.
pub(crate) const LEDGER: Preamble = Preamble { name: b"gridtally-ledger", what: "a gridtally ledger" };
pub(super) const RECORDS: Preamble = Preamble { name: b"gridtally-record", what: "a gridtally record log" };
pub(super) const PAGES: Preamble = Preamble { name: b"gridtally-paging", what: "a gridtally page archive" };

const VERSION: u32 = 1;

impl Preamble {
    pub(super) const BYTES: u64 = 20;

    pub(crate) fn bytes(self) -> Vec<u8> {
        [self.name.as_slice(), &VERSION.to_le_bytes()].concat()
    }

    /// The version that the input states, if it is a file of this kind.
    fn version(self, input: &mut impl Read) -> io::Result<Option<u32>> {
        let mut bytes = Vec::new();
        input.take(Self::BYTES).read_to_end(&mut bytes)?;
        let version = bytes.strip_prefix(self.name).and_then(|rest| rest.try_into().ok());
        Ok(version.map(u32::from_le_bytes))
    }

    pub(crate) fn check(self, input: &mut impl Read) -> Result<()> {
        let version = self.version(input)?.with_context(|| format!("it is not {}", self.what))?;
        crate::ensure_known_version(version, VERSION)
    }
}

pub(super) struct Log(File);

impl Log {
    /// Opens the file, first making it with `first_frame` if it is not there.
    pub(super) fn open(path: &Path, preamble: Preamble, first_frame: &[u8]) -> Result<Self> {
        if !path.exists() {
            write_file(path, &[&preamble.bytes(), first_frame].concat(), 0o600)?;
        }
        let file = OpenOptions::new().read(true).write(true).open(path);
        let mut file = file.with_context(|| format!("cannot open {}", path.display()))?;
        // A file that is not even of its kind is damaged, which reading it will show. A newer one is left alone.
        if let Some(version) = preamble.version(&mut file)? {
            crate::ensure_known_version(version, VERSION).with_context(|| format!("cannot read {}", path.display()))?;
        }
        Ok(Self(file))
    }

    pub(super) fn starts_with(&self, bytes: &[u8]) -> bool {
        let mut found = vec![0; bytes.len()];
        self.0.read_exact_at(&mut found, 0).is_ok() && found == bytes
    }

    pub(super) fn read(&self, offset: u64) -> Result<Frame, FrameError> {
        Frame::read_at(&self.0, offset)
    }

    pub(super) fn write(&self, offset: u64, frames: &[u8]) -> io::Result<()> {
        self.0.write_all_at(frames, offset)
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    pub(super) fn length(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    pub(super) fn cut(&self, length: u64) -> io::Result<()> {
        if length < self.length()? {
            self.0.set_len(length)?;
            self.sync()?;
        }
        Ok(())
    }
}
