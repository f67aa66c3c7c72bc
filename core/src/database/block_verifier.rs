//! Verifies a database's residues, titles and bundle codes block by block, when a search first reads each block.
//! Opening a database therefore need not read them all.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rayon::prelude::*;
use twox_hash::XxHash3_64;

use super::format::{BLOCK_BYTES, damaged};
use crate::error::{Error, Result};

struct ChecksumBlock {
    bytes: Range<usize>,
    checksum: u64,
    is_verified: AtomicBool,
}

/// The checksums of one section's blocks, and which blocks have been verified.
#[derive(Default)]
pub struct BlockVerifier {
    /// The names of the file and of the section's content, for errors.
    file_name: String,
    content_name: &'static str,
    /// The highest valid byte. A higher byte is damage, even under a correct checksum.
    max_byte: u8,
    blocks: Vec<ChecksumBlock>,
    /// For each multiple of [`BLOCK_BYTES`], the index of the block that holds that byte. Blocks of residues vary in
    /// size.
    first_blocks: Vec<u32>,
}

impl BlockVerifier {
    /// `ends` gives each block's end and checksum, in order.
    pub fn new(file: &str, content_name: &'static str, max_byte: u8, ends: impl Iterator<Item = (usize, u64)>) -> Self {
        let mut blocks = Vec::<ChecksumBlock>::new();
        let mut first_blocks = Vec::new();
        for (end, checksum) in ends {
            first_blocks.resize(end.div_ceil(BLOCK_BYTES), blocks.len() as u32);
            let start = blocks.last().map_or(0, |block| block.bytes.end);
            blocks.push(ChecksumBlock { bytes: start..end, checksum, is_verified: AtomicBool::new(false) });
        }
        Self { file_name: file.to_owned(), content_name, max_byte, blocks, first_blocks }
    }

    /// The `ends` for [`Self::new`] of a section of `length` bytes that has a checksum for every [`BLOCK_BYTES`].
    pub fn block_ends(length: usize, checksums: &[u64]) -> impl Iterator<Item = (usize, u64)> {
        checksums.iter().zip(1..).map(move |(&checksum, count)| (length.min(count * BLOCK_BYTES), checksum))
    }

    /// A range of the section's bytes, after verifying every block that the range touches.
    #[inline]
    pub fn read<'a>(&self, section: &'a [u8], bytes: Range<usize>) -> Result<&'a [u8]> {
        let first = self.first_blocks.get(bytes.start / BLOCK_BYTES).map_or(self.blocks.len(), |&first| first as usize);
        for block in self.blocks[first..].iter().take_while(|block| block.bytes.start < bytes.end) {
            if !block.is_verified.load(Relaxed) && block.bytes.end > bytes.start {
                self.verify(section, block)?;
            }
        }
        Ok(&section[bytes])
    }

    /// Verifies all remaining blocks, in parallel.
    pub fn verify_all(&self, section: &[u8]) -> Result<()> {
        let unverified = self.blocks.par_iter().filter(|block| !block.is_verified.load(Relaxed));
        unverified.find_map_first(|block| self.verify(section, block).err()).map_or(Ok(()), Err)
    }

    #[cold]
    fn verify(&self, section: &[u8], block: &ChecksumBlock) -> Result<()> {
        let bytes = &section[block.bytes.clone()];
        if XxHash3_64::oneshot(bytes) != block.checksum || bytes.iter().copied().fold(0, u8::max) > self.max_byte {
            return Err(self.damage_error(block.bytes.start));
        }
        block.is_verified.store(true, Relaxed);
        Ok(())
    }

    pub fn damage_error(&self, byte: usize) -> Error {
        damaged(&format!("its {}, from byte {byte} of them", self.content_name)).context(&self.file_name)
    }
}
