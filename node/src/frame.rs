//! Checksummed, compressed frames: the unit of the logs, the pages of the state and exports.
//!
//! A frame is a kind (1 byte), the payload's stored length, its length unpacked, the CRC-32 of the stored payload and
//! the CRC-32 of those 13 bytes (4 little-endian bytes each), then the payload. Equal lengths mean that it is stored
//! as it is; otherwise it is one LZ4 block.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use bytes::Bytes;

use crate::limits::MAX_FRAME_BYTES;

const HEADER_BYTES: usize = 17;

/// What a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Start = 1,
    Block = 2,
    End = 3,
    Records = 4,
    Page = 5,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum FrameError {
    #[error("the file is cut off")]
    CutOff,
    #[error("{0}")]
    Damaged(&'static str),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for FrameError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutOff } else { Self::Io(error) }
    }
}

/// A frame whose checksums hold.
pub(crate) struct Frame {
    pub(crate) kind: Kind,
    header: [u8; HEADER_BYTES],
    stored: Vec<u8>,
}

/// Appends a frame to `out`.
pub(crate) fn encode(kind: Kind, payload: &[u8], out: &mut Vec<u8>) {
    let packed = lz4_flex::block::compress(payload);
    let stored = if packed.len() < payload.len() { &packed } else { payload };
    let start = out.len();
    out.push(kind as u8);
    out.extend((stored.len() as u32).to_le_bytes());
    out.extend((payload.len() as u32).to_le_bytes());
    out.extend(crc32fast::hash(stored).to_le_bytes());
    out.extend(crc32fast::hash(&out[start..]).to_le_bytes());
    out.extend_from_slice(stored);
}

fn word(header: &[u8; HEADER_BYTES], at: usize) -> u32 {
    u32::from_le_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]])
}

impl Frame {
    /// The next frame, or `None` where the input ends between frames.
    pub(crate) fn read(input: &mut impl Read) -> Result<Option<Self>, FrameError> {
        let mut header = [0; HEADER_BYTES];
        match input.read_exact(&mut header[..1]) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            other => other?,
        }
        input.read_exact(&mut header[1..])?;
        if crc32fast::hash(&header[..13]) != word(&header, 13) {
            return Err(FrameError::Damaged("a frame's header fails its checksum"));
        }
        let kind = [Kind::Start, Kind::Block, Kind::End, Kind::Records, Kind::Page]
            .into_iter()
            .find(|k| *k as u8 == header[0]);
        let kind = kind.ok_or(FrameError::Damaged("a frame is of an unknown kind"))?;
        let (stored_bytes, unpacked_bytes) = (word(&header, 1) as usize, word(&header, 5) as usize);
        // LZ4 cannot pack more than 255 bytes into one.
        if unpacked_bytes > MAX_FRAME_BYTES.min(stored_bytes.saturating_mul(255)) || stored_bytes > unpacked_bytes {
            return Err(FrameError::Damaged("a frame states an impossible size"));
        }
        let mut stored = Vec::with_capacity(stored_bytes.min(1 << 22));
        if input.take(stored_bytes as u64).read_to_end(&mut stored)? < stored_bytes {
            return Err(FrameError::CutOff);
        }
        if crc32fast::hash(&stored) != word(&header, 9) {
            return Err(FrameError::Damaged("its bytes fail their checksum"));
        }
        Ok(Some(Self { kind, header, stored }))
    }

    /// The frame at `offset`, leaving the file's own position alone so that threads can share it.
    pub(crate) fn read_at(file: &File, offset: u64) -> Result<Self, FrameError> {
        Self::read(&mut ReadAt { file, offset })?.ok_or(FrameError::CutOff)
    }

    /// How much of its file the frame takes.
    pub(crate) fn stored_bytes(&self) -> u64 {
        (HEADER_BYTES + self.stored.len()) as u64
    }

    /// The CRC-32 of its stored payload.
    pub(crate) fn checksum(&self) -> u32 {
        word(&self.header, 9)
    }

    /// Copies the frame as it was read.
    pub(crate) fn write(&self, out: &mut impl io::Write) -> io::Result<()> {
        out.write_all(&self.header)?;
        out.write_all(&self.stored)
    }

    pub(crate) fn into_payload(self) -> Result<Vec<u8>, FrameError> {
        let unpacked_bytes = word(&self.header, 5) as usize;
        if unpacked_bytes == self.stored.len() {
            return Ok(self.stored);
        }
        let payload = lz4_flex::block::decompress(&self.stored, unpacked_bytes).ok();
        payload.filter(|bytes| bytes.len() == unpacked_bytes).ok_or(FrameError::Damaged("a frame cannot be unpacked"))
    }

    pub(crate) fn decode<M: prost::Message + Default>(self, kind: Kind) -> Result<M, FrameError> {
        if self.kind != kind {
            return Err(FrameError::Damaged("a frame is out of place"));
        }
        // `Bytes` fields share the one buffer, so what is cached does not pin memory all over the heap.
        M::decode(Bytes::from(self.into_payload()?)).map_err(|_| FrameError::Damaged("a frame cannot be decoded"))
    }
}

struct ReadAt<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for ReadAt<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(buffer, self.offset)?;
        self.offset += read as u64;
        Ok(read)
    }
}
