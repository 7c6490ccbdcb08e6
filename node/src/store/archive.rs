//! Pages that have stopped changing, in a file of their own.
//!
//! sled's memory and the time that it needs to open grow with what it holds. So a page that has rested for a week
//! moves here, and leaves only its address in sled.

use std::io;
use std::path::Path;

use anyhow::Result;

use super::log::{Log, PAGES};
use crate::frame::Frame;

pub(super) const ARCHIVE_FILE: &str = "pages.log";
/// No frame begins with this byte, so an address cannot pass for a page.
const ADDRESS_MARK: u8 = 0;

/// Where an archived page is, and the checksum that tells it from any other frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address {
    offset: u64,
    checksum: u32,
}

impl Address {
    /// `None` if sled holds the page itself.
    pub(super) fn of(stored: &[u8]) -> Option<Self> {
        let (offset, checksum) = stored.strip_prefix(&[ADDRESS_MARK])?.split_first_chunk()?;
        Some(Self { offset: u64::from_le_bytes(*offset), checksum: u32::from_le_bytes(checksum.try_into().ok()?) })
    }

    pub(super) fn bytes(self) -> Vec<u8> {
        [&[ADDRESS_MARK][..], &self.offset.to_le_bytes(), &self.checksum.to_le_bytes()].concat()
    }
}

/// It is only ever read by address, so whatever a crash leaves at its end does no harm.
pub(super) struct Archive(Log);

impl Archive {
    pub(super) fn open(path: &Path) -> Result<Self> {
        Log::open(path, PAGES, &[]).map(Self)
    }

    /// Returns once the pages are on disk.
    pub(super) fn append(&self, pages: &[Frame]) -> io::Result<Vec<Address>> {
        let (end, mut bytes, mut addresses) = (self.0.length()?, Vec::new(), Vec::new());
        for page in pages {
            addresses.push(Address { offset: end + bytes.len() as u64, checksum: page.checksum() });
            page.write(&mut bytes)?;
        }
        self.0.write(end, &bytes)?;
        self.0.sync().map(|()| addresses)
    }

    /// `None` if the page is damaged or gone.
    pub(super) fn read(&self, address: Address) -> Option<Frame> {
        self.0.read(address.offset).ok().filter(|frame| frame.checksum() == address.checksum)
    }
}
