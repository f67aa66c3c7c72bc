//! The last step of building a database: puts the sections into the file, for `DatabaseWriter`.

use std::hash::Hasher;
use std::io::{BufWriter, Seek, SeekFrom, Write};

use bytemuck::Pod;
use rayon::prelude::*;
use twox_hash::XxHash3_64;

use super::format::{self, BLOCK_BYTES, DatabaseSection, FileHeader, SectionEntry};
use crate::bundle::{Bundle, LETTER_SETS};
use crate::error::Result;

/// How many bundles have their codes made at a time, in parallel.
const BUNDLES_PER_CHUNK: usize = 4096;

/// Writes sections one after another, and at the end the header and the directory in front of them.
pub struct SectionWriter<W: Write> {
    writer: BufWriter<W>,
    directory: Vec<SectionEntry>,
    /// The file offsets of the section that is being written.
    start: u64,
    end: u64,
}

impl<W: Write + Seek> SectionWriter<W> {
    /// Leaves space at the start of the file for the header and a directory of `section_count` sections.
    pub fn new(mut file: W, section_count: usize) -> Result<Self> {
        let end = file.seek(SeekFrom::Start(format::preamble_length(section_count) as u64))?;
        Ok(Self { writer: BufWriter::with_capacity(1 << 20, file), directory: Vec::new(), start: end, end })
    }

    /// Adds to the section that is being written.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.start == self.end {
            self.start = self.end.next_multiple_of(format::SECTION_ALIGNMENT as u64);
            self.writer.write_all(&[0; format::SECTION_ALIGNMENT][..(self.start - self.end) as usize])?;
            self.end = self.start;
        }
        self.end += bytes.len() as u64;
        Ok(self.writer.write_all(bytes)?)
    }

    pub fn end_section(&mut self, section: DatabaseSection, checksum: u64) {
        self.directory.push(SectionEntry {
            tag: section.tag(),
            offset: self.start,
            length: self.end - self.start,
            checksum,
        });
        self.start = self.end;
    }

    /// Writes a whole section.
    pub fn add<T: Pod>(&mut self, section: DatabaseSection, items: &[T]) -> Result<()> {
        let bytes: &[u8] = bytemuck::cast_slice(items);
        self.write(bytes)?;
        self.end_section(section, XxHash3_64::oneshot(bytes));
        Ok(())
    }

    /// Writes `chunks` end to end as the first section, and the checksums of its blocks as the second.
    pub fn add_in_blocks(
        &mut self,
        sections: [DatabaseSection; 2],
        chunks: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Result<()> {
        let mut hasher = XxHash3_64::new();
        let mut block = Vec::with_capacity(BLOCK_BYTES);
        let mut checksums = Vec::new();
        for chunk in chunks {
            let mut rest = chunk.as_ref();
            self.write(rest)?;
            hasher.write(rest);
            while let Some((end, later)) = rest.split_at_checked(BLOCK_BYTES - block.len()) {
                block.extend_from_slice(end);
                checksums.push(XxHash3_64::oneshot(&block));
                block.clear();
                rest = later;
            }
            block.extend_from_slice(rest);
        }
        checksums.extend((!block.is_empty()).then(|| XxHash3_64::oneshot(&block)));
        self.end_section(sections[0], hasher.finish());
        self.add(sections[1], &checksums)
    }

    pub fn add_bundles(&mut self, bundles: &[Bundle], subjects: &[&[u8]]) -> Result<()> {
        let mut starts = vec![0_u64];
        let mut member_starts = vec![0_u32];
        let mut members = Vec::new();
        for bundle in bundles {
            starts.push(starts[starts.len() - 1] + bundle.span as u64);
            members.extend_from_slice(&bundle.members);
            member_starts.push(members.len() as u32);
        }
        self.add(DatabaseSection::LetterSets, &LETTER_SETS)?;
        self.add(DatabaseSection::BundleStarts, &starts)?;
        self.add(DatabaseSection::BundleMemberStarts, &member_starts)?;
        self.add(DatabaseSection::BundleMembers, &members)?;
        let codes = |chunk: &[Bundle]| chunk.par_iter().map(|bundle| bundle.codes(subjects)).collect::<Vec<_>>();
        self.add_in_blocks(
            [DatabaseSection::BundleCodes, DatabaseSection::CodeChecksums],
            bundles.chunks(BUNDLES_PER_CHUNK).flat_map(codes),
        )
    }

    /// Writes the directory and the header, whose `section_count` and `file_length` are filled in here.
    pub fn finish(mut self, header: FileHeader) -> Result<()> {
        let header = FileHeader { section_count: self.directory.len() as u32, file_length: self.end, ..header };
        self.writer.rewind()?;
        self.writer.write_all(&format::preamble(&header, &self.directory))?;
        Ok(self.writer.flush()?)
    }
}
