//! The layout of a database file: its header, and the directory of its sections. The writer and the code that opens a
//! database share it. `docs/database-format.md` specifies each section.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use twox_hash::XxHash3_64;

use crate::error::{Error, Result};
use crate::sequence::Alphabet;

const _: () = assert!(cfg!(target_endian = "little"), "the database format is little-endian");

pub const MAGIC: [u8; 8] = *b"\x89SWOOPDB";
pub const VERSION: u32 = 1;
/// Sections start at multiples of this, and the bytes between them are zero.
pub const SECTION_ALIGNMENT: usize = 8;
/// Titles and bundle codes have a checksum for each block of this many bytes. A [`ResidueChecksumBlock`] is about as
/// long.
pub const BLOCK_BYTES: usize = 32 << 10;
/// In [`DatabaseSection::BlastMetaWords`], stands in place of the ordinal of a record whose ids were parsed.
pub const NO_ORDINAL: u32 = u32::MAX;

/// The first 64 bytes of a database file.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct FileHeader {
    pub magic: [u8; 8],
    pub version: u32,
    pub section_count: u32,
    pub file_length: u64,
    pub residues: u64,
    pub records: u32,
    pub subjects: u32,
    pub max_length: u32,
    pub alphabet: u32,
    pub content_hash: [u8; 16],
}

/// One entry of the directory, which follows the header: where a section is, and its checksum.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SectionEntry {
    pub tag: [u8; 8],
    pub offset: u64,
    pub length: u64,
    /// 0 for the residues, whose checksums are in their [`ResidueChecksumBlock`]s.
    pub checksum: u64,
}

impl SectionEntry {
    #[inline]
    pub fn range(&self) -> Range<usize> {
        self.offset as usize..(self.offset + self.length) as usize
    }
}

/// The subjects `first..end`, whose residues share one checksum.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct ResidueChecksumBlock {
    pub first: u32,
    pub end: u32,
    pub checksum: u64,
}

/// The sections that this release knows, in the order in which they are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DatabaseSection {
    Residues,
    SubjectStarts,
    ResidueBlocks,
    RecordStarts,
    SubjectRecords,
    TitleStarts,
    Titles,
    TitleChecksums,
    LetterSets,
    BundleStarts,
    BundleMemberStarts,
    BundleMembers,
    BundleCodes,
    CodeChecksums,
    BlastMetaStarts,
    BlastMetaWords,
    Origin,
}

impl DatabaseSection {
    const ALL: [Self; 17] = [
        Self::Residues,
        Self::SubjectStarts,
        Self::ResidueBlocks,
        Self::RecordStarts,
        Self::SubjectRecords,
        Self::TitleStarts,
        Self::Titles,
        Self::TitleChecksums,
        Self::LetterSets,
        Self::BundleStarts,
        Self::BundleMemberStarts,
        Self::BundleMembers,
        Self::BundleCodes,
        Self::CodeChecksums,
        Self::BlastMetaStarts,
        Self::BlastMetaWords,
        Self::Origin,
    ];

    /// The sections that are always written, those for bundles, and those for records from BLAST databases. A file has
    /// all of a group or none, except that it may lack [`Self::TitleChecksums`].
    fn groups() -> [&'static [Self]; 3] {
        let (bundles, blast_meta) = (Self::LetterSets as usize, Self::BlastMetaStarts as usize);
        [&Self::ALL[..bundles], &Self::ALL[bundles..blast_meta], &Self::ALL[blast_meta..]]
    }

    /// How many sections the writer writes.
    pub fn count(with_bundles: bool, with_blast_meta: bool) -> usize {
        let [always, bundles, blast_meta] = Self::groups().map(<[_]>::len);
        always + usize::from(with_bundles) * bundles + usize::from(with_blast_meta) * blast_meta
    }

    /// The section's name in the directory.
    pub fn tag(self) -> [u8; 8] {
        let tags = b"residuesseqstartbatches memstartmembers ttlstarttitles  ttlsums \
            bunsets bunstartbunfirstbunmembrbuncodesbunsums lblstartlabels  origin  ";
        tags.as_chunks().0[self as usize]
    }

    /// Whether a section can have this many bytes.
    fn is_valid_length(self, length: u64, header: &FileHeader) -> bool {
        let (records, subjects) = (u64::from(header.records), u64::from(header.subjects));
        match self {
            Self::Residues | Self::Titles | Self::BundleCodes | Self::Origin => true,
            Self::TitleChecksums | Self::BundleStarts | Self::BundleMembers | Self::CodeChecksums => {
                length.is_multiple_of(8)
            }
            Self::BundleMemberStarts | Self::BlastMetaWords => length.is_multiple_of(4),
            Self::LetterSets => length == 4 * swoop_simd::CODES as u64,
            Self::ResidueBlocks => length.is_multiple_of(size_of::<ResidueChecksumBlock>() as u64),
            Self::SubjectStarts => length == 8 * (subjects + 1),
            Self::RecordStarts => length == 4 * (subjects + 1),
            Self::SubjectRecords => length == 4 * records,
            Self::TitleStarts | Self::BlastMetaStarts => length == 8 * (records + 1),
        }
    }
}

/// The bytes in front of the first section: the header, the directory, and their checksum.
pub fn preamble_length(sections: usize) -> usize {
    size_of::<FileHeader>() + sections * size_of::<SectionEntry>() + size_of::<u64>()
}

pub fn preamble(header: &FileHeader, directory: &[SectionEntry]) -> Vec<u8> {
    let mut bytes = [bytemuck::bytes_of(header), bytemuck::cast_slice(directory)].concat();
    bytes.extend(XxHash3_64::oneshot(&bytes).to_le_bytes());
    bytes
}

/// What is known of a database without reading its sequences: its counts, its content hash and its origin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DatabaseSummary {
    pub version: u32,
    pub alphabet: Alphabet,
    pub records: u32,
    /// The letters of all records, duplicates included.
    pub residues: u64,
    pub subjects: u32,
    /// The letters of all subjects, in which duplicates count once.
    pub subject_residues: u64,
    pub max_length: u32,
    pub bundles: u32,
    /// Depends on the alphabet and the records in their order, and not on the layout.
    pub content_hash: u128,
    pub origin: BlastOrigin,
}

/// The BLAST database that a database was made from. All fields are empty if there was none, or other inputs too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BlastOrigin {
    pub title: String,
    pub date: String,
    /// See [`crate::blastdb::BlastDb::fingerprint`].
    pub fingerprint: String,
}

impl BlastOrigin {
    pub fn to_bytes(&self) -> Vec<u8> {
        format!("{}\n{}\n{}", self.date, self.title, self.fingerprint).into_bytes()
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        let text = String::from_utf8_lossy(bytes);
        let mut lines = text.split('\n');
        let [date, title, fingerprint] = std::array::from_fn(|_| lines.next().unwrap_or_default().to_owned());
        Self { title, date, fingerprint }
    }
}

impl DatabaseSummary {
    pub fn hash_hex(&self) -> String {
        format!("{:032x}", self.content_hash)
    }
}

/// A file's parsed header and directory. Every section is known to lie within the file.
pub struct FileLayout {
    pub summary: DatabaseSummary,
    /// Every section, including any that a later release added.
    pub directory: Vec<SectionEntry>,
    section_ranges: [Range<usize>; DatabaseSection::ALL.len()],
}

impl FileLayout {
    pub fn read(file: &[u8]) -> Result<Self> {
        if file.is_empty() || !MAGIC.starts_with(&file[..file.len().min(MAGIC.len())]) {
            return Err(Error::input("this is not a swoop database; `swoop makedb` builds one"));
        }
        let truncated =
            || Error::input(format!("the database is cut short at {} bytes; copy or build it again", file.len()));
        let header: FileHeader =
            bytemuck::pod_read_unaligned(file.get(..size_of::<FileHeader>()).ok_or_else(truncated)?);
        if header.version > VERSION {
            return Err(Error::input(format!(
                "the database has format version {}, and this swoop reads up to {VERSION}; \
                 use a newer swoop, or rebuild it",
                header.version
            )));
        }
        let mut end = preamble_length(header.section_count as usize);
        let stored = file.get(..end).ok_or_else(truncated)?;
        let directory: Vec<SectionEntry> =
            bytemuck::pod_collect_to_vec(&stored[size_of::<FileHeader>()..end - size_of::<u64>()]);
        if preamble(&header, &directory) != stored || header.version == 0 {
            return Err(damaged("its header"));
        }
        if (file.len() as u64) < header.file_length {
            return Err(truncated());
        }

        for entry in &directory {
            let start = end.next_multiple_of(SECTION_ALIGNMENT);
            let inside = entry.offset.checked_add(entry.length).is_some_and(|end| end <= header.file_length);
            if entry.offset != start as u64 || !inside || file[end..start].iter().any(|&byte| byte != 0) {
                return Err(damaged("the space between its sections"));
            }
            end = entry.range().end;
        }
        if end != file.len() {
            return Err(damaged("its length"));
        }
        let mut section_ranges = DatabaseSection::ALL.map(|_| 0..0);
        let find = |section: DatabaseSection| directory.iter().find(|entry| entry.tag == section.tag());
        let is_required = |group: &&[DatabaseSection]| {
            group[0] == DatabaseSection::Residues || group.iter().any(|&section| find(section).is_some())
        };
        for &section in DatabaseSection::groups().into_iter().filter(is_required).flatten() {
            match find(section) {
                Some(entry) if section.is_valid_length(entry.length, &header) => {
                    section_ranges[section as usize] = entry.range()
                }
                None if section == DatabaseSection::TitleChecksums => {}
                _ => return Err(damaged("its directory")),
            }
        }
        let summary = DatabaseSummary {
            version: header.version,
            alphabet: *[Alphabet::Protein, Alphabet::Dna]
                .get(header.alphabet as usize)
                .ok_or_else(|| damaged("its alphabet"))?,
            records: header.records,
            residues: header.residues,
            subjects: header.subjects,
            subject_residues: section_ranges[DatabaseSection::Residues as usize].len() as u64,
            max_length: header.max_length,
            bundles: (section_ranges[DatabaseSection::BundleStarts as usize].len() / 8).saturating_sub(1) as u32,
            content_hash: u128::from_le_bytes(header.content_hash),
            origin: BlastOrigin::from_bytes(&file[section_ranges[DatabaseSection::Origin as usize].clone()]),
        };
        Ok(Self { summary, directory, section_ranges })
    }

    /// Empty for a section that the file lacks.
    #[inline]
    pub fn range(&self, section: DatabaseSection) -> Range<usize> {
        self.section_ranges[section as usize].clone()
    }

    pub fn entry(&self, section: DatabaseSection) -> Option<&SectionEntry> {
        self.directory.iter().find(|entry| entry.tag == section.tag())
    }
}

/// The error for a damaged database. `part` completes "damaged in".
pub fn damaged(part: &str) -> Error {
    Error::input(format!("the database is damaged in {part}; copy or build it again"))
}
