//! The database that a search reads: one mapped file of sequences, titles and bundles, which `docs/database-format.md`
//! specifies. The child modules build, open, verify and cache it.
//!
//! A *record* is one entry of the input, numbered in input order. A *subject* is one distinct sequence, numbered in
//! order of length. Engines score subjects; hits are records.

mod block_verifier;
mod cache;
pub mod catalog;
mod format;
mod input;
mod mmap;
mod partitions;
mod section_writer;
mod sequence_set;
mod spool;
mod translation;
mod verify;
mod writer;

use std::collections::HashSet;
use std::fs::File;
use std::io::Seek;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytemuck::Pod;
use memmap2::Mmap;
use swoop_simd::CODES;
use twox_hash::XxHash3_64;

use crate::bundle::BundleMember;
use crate::error::{Error, ErrorContext, Result};
use crate::sequence::{Alphabet, BlastRecordMeta, Defline, Sequence};
use crate::warning::Warning;
use block_verifier::BlockVerifier;
pub use cache::ConversionCache;
pub use format::{BlastOrigin, DatabaseSummary};
use format::{DatabaseSection, FileLayout};
pub use input::{DatabaseInput, DatabaseLoader};
pub use mmap::total_memory;
pub use partitions::{RANGE_ALIGNMENT, SubjectPartition, SubjectPartitions};
pub use sequence_set::{Segment, SequenceSet};
pub use translation::{TranslatedDatabase, TranslationCache};
pub use writer::DatabaseWriter;

/// An open database. Its index has been verified. Residues, titles and bundle codes are verified when first read.
pub struct Database {
    /// The name of the file, for errors.
    name: String,
    map: Mmap,
    /// Detects writes to the file. `None` unless the map is of a file that a user may write to.
    watch: Option<mmap::MappedFileWatch>,
    layout: FileLayout,
    verifiers: SectionVerifiers,
    partitions: OnceLock<Arc<SubjectPartitions>>,
    taxa: OnceLock<Result<HashSet<u32>>>,
    /// The [`SequenceSet::id`] of the subjects, and that of the bundles.
    set_ids: [u64; 2],
    /// The warnings about its input, if this process has built it.
    pub warnings: Vec<Warning>,
}

/// The verifiers of the three large sections, which are checked block by block as they are read.
#[derive(Default)]
struct SectionVerifiers {
    residues: BlockVerifier,
    titles: BlockVerifier,
    codes: BlockVerifier,
}

/// A database's bundles, in order of length. A bundle is similar subjects laid over each other, to be screened as one.
#[derive(Clone, Copy)]
pub struct StoredBundles<'a> {
    pub sequences: SequenceSet<'a>,
    /// For each code in a bundle's columns, the letters that it stands for, as bits.
    pub letter_sets: &'a [u32; CODES],
    /// Where each bundle's members start in `members`, and where the last bundle's end.
    member_starts: &'a [u32],
    members: &'a [BundleMember],
}

impl<'a> StoredBundles<'a> {
    #[inline]
    pub fn members(self, bundle: u32) -> &'a [BundleMember] {
        &self.members[self.member_starts[bundle as usize] as usize..self.member_starts[bundle as usize + 1] as usize]
    }
}

impl Database {
    /// A database of these sequences, with the titles s0, s1 and so on.
    pub fn from_residues(alphabet: Alphabet, sequences: &[Vec<u8>]) -> Result<Self> {
        let mut writer = DatabaseWriter::new(&std::env::temp_dir(), Some(alphabet), true);
        for (record, residues) in sequences.iter().enumerate() {
            writer.push(&Sequence::new(format!("s{record}"), residues.clone()), None)?;
        }
        writer.into_database()
    }

    /// Reads a database's header alone.
    pub fn read_summary(path: &Path) -> Result<DatabaseSummary> {
        let read = || -> Result<DatabaseSummary> { Ok(FileLayout::read(&map_file(&File::open(path)?)?)?.summary) };
        read().context(path.display())
    }

    fn from_map(map: Mmap, name: &str) -> Result<Self> {
        let layout = FileLayout::read(&map)?;
        let set_ids = [(); 2].map(|()| sequence_set::next_set_id());
        let database = Self {
            name: name.to_owned(),
            map,
            watch: None,
            layout,
            verifiers: SectionVerifiers::default(),
            partitions: OnceLock::new(),
            taxa: OnceLock::new(),
            set_ids,
            warnings: Vec::new(),
        };
        Ok(Self { verifiers: verify::verify_index(&database, name)?, ..database })
    }

    /// Checks every byte now, so that no later read can fail.
    pub fn verify(&self) -> Result<()> {
        verify::verify_data(self)
    }

    /// Fails if the mapped file has been written to since it was opened. Nothing read from it can then be trusted.
    pub fn check_unchanged(&self) -> Result<()> {
        self.watch.as_ref().map_or(Ok(()), |watch| watch.check_unchanged().context(&self.name))
    }

    /// Whether the map is of a user's file, and not of a copy in memory, a temporary file or a cache entry.
    pub fn is_watched(&self) -> bool {
        self.watch.is_some()
    }

    /// Whether two databases are interchangeable: their summaries, with the content hashes, and their sizes are equal.
    pub fn has_same_content(&self, other: &Self) -> bool {
        self.summary() == other.summary() && self.map.len() == other.map.len()
    }

    /// The residues of all subjects end to end, verified in parallel.
    pub fn all_residues(&self) -> Result<&[u8]> {
        let residues = self.section(DatabaseSection::Residues);
        self.verifiers.residues.verify_all(residues).map(|()| residues)
    }

    pub fn summary(&self) -> &DatabaseSummary {
        &self.layout.summary
    }

    /// All subjects, as engines read them.
    #[inline]
    pub fn sequences(&self) -> SequenceSet<'_> {
        let (residues, starts) =
            (self.section(DatabaseSection::Residues), self.section(DatabaseSection::SubjectStarts));
        SequenceSet::new(residues, starts, Some(&self.verifiers.residues), [self.set_ids[0]; 2])
    }

    pub fn bundles(&self) -> Option<StoredBundles<'_>> {
        let letter_sets = self.section(DatabaseSection::LetterSets).as_array()?;
        let (codes, starts) = (self.section(DatabaseSection::BundleCodes), self.section(DatabaseSection::BundleStarts));
        let mut sequences = SequenceSet::new(codes, starts, Some(&self.verifiers.codes), self.set_ids);
        sequences.holds_bundles = true;
        let (member_starts, members) =
            (self.section(DatabaseSection::BundleMemberStarts), self.section(DatabaseSection::BundleMembers));
        Some(StoredBundles { sequences, letter_sets, member_starts, members })
    }

    /// The partitions of a search that selects every subject. They are made on first use, and kept.
    pub fn partitions(&self) -> &Arc<SubjectPartitions> {
        self.partitions
            .get_or_init(|| Arc::new(SubjectPartitions::new(self, 0..self.subject_count(), |_| true).long_lived()))
    }

    pub fn alphabet(&self) -> Alphabet {
        self.layout.summary.alphabet
    }

    pub fn subject_count(&self) -> u32 {
        self.layout.summary.subjects
    }

    #[inline]
    pub fn length(&self, subject: u32) -> usize {
        self.sequences().length(subject)
    }

    /// The sum of the subjects' lengths.
    #[inline]
    pub fn total_length(&self, subjects: Range<u32>) -> usize {
        self.sequences().total_length(subjects)
    }

    /// [`SequenceSet::first_where`] over all subjects.
    pub fn first_where(&self, predicate: impl Fn(u32) -> bool) -> u32 {
        self.sequences().first_where(predicate)
    }

    /// The subject with these residues. The binary search relies on subjects of one length being in order of their
    /// hashes, as swoop writes them. In a file with another order it may find nothing.
    pub fn find_subject(&self, residues: &[u8]) -> Option<u32> {
        let sequences = self.sequences();
        let key = |residues: &[u8]| (residues.len(), XxHash3_64::oneshot(residues));
        let wanted = key(residues);
        let subject = sequences.first_where(|subject| match sequences.length(subject) {
            length if length == residues.len() => sequences.residues(subject).is_ok_and(|stored| key(stored) >= wanted),
            length => length > residues.len(),
        });
        (subject < sequences.count() && sequences.residues(subject).is_ok_and(|stored| stored == residues))
            .then_some(subject)
    }

    /// Splits the subjects into `count` ranges with about equally many residues, and gives range `index`, from 0.
    pub fn shard_range(&self, index: usize, count: usize) -> Range<u32> {
        let total = u128::from(self.summary().subject_residues);
        let start = |index: usize| {
            self.first_where(|subject| self.total_length(0..subject) as u128 * count as u128 >= total * index as u128)
        };
        start(index)..start(index + 1)
    }

    /// The records that have this subject as their sequence, in input order.
    #[inline]
    pub fn records(&self, subject: u32) -> &[u32] {
        let starts = self.section::<u32>(DatabaseSection::RecordStarts);
        &self.section(DatabaseSection::SubjectRecords)
            [starts[subject as usize] as usize..starts[subject as usize + 1] as usize]
    }

    #[inline]
    fn title_range(&self, record: u32) -> Range<usize> {
        let starts = self.section::<u64>(DatabaseSection::TitleStarts);
        starts[record as usize] as usize..starts[record as usize + 1] as usize
    }

    /// The length of a record's header, in bytes.
    pub fn title_length(&self, record: u32) -> usize {
        self.title_range(record).len()
    }

    pub fn title(&self, record: u32) -> Result<&str> {
        let verifier = &self.verifiers.titles;
        let range = self.title_range(record);
        str::from_utf8(verifier.read(self.section(DatabaseSection::Titles), range.clone())?)
            .map_err(|_| verifier.damage_error(range.start))
    }

    /// `None` unless the record came from a BLAST database.
    pub fn blast_meta(&self, record: u32) -> Option<BlastRecordMeta> {
        let &[start, end] =
            self.section::<u64>(DatabaseSection::BlastMetaStarts).get(record as usize..)?.first_chunk()?;
        let (&ordinal, taxa) =
            self.section::<u32>(DatabaseSection::BlastMetaWords)[start as usize..end as usize].split_first()?;
        Some(BlastRecordMeta { ordinal: (ordinal != format::NO_ORDINAL).then_some(ordinal), taxa: taxa.to_vec() })
    }

    /// The taxa of all records. The first call reads every title.
    pub fn taxa(&self) -> Result<&HashSet<u32>> {
        let gather = || {
            let mut taxa = HashSet::new();
            for record in 0..self.summary().records {
                taxa.extend(
                    Defline::split_header(self.title(record)?, self.blast_meta(record).as_ref())
                        .filter_map(Defline::taxon),
                );
            }
            Ok(taxa)
        };
        self.taxa.get_or_init(gather).as_ref().map_err(Error::clone)
    }

    #[inline]
    fn section<T: Pod>(&self, section: DatabaseSection) -> &[T] {
        bytemuck::cast_slice(&self.map[self.layout.range(section)])
    }
}

fn map_file(mut file: &File) -> Result<Mmap> {
    if !file.metadata()?.is_file() {
        return Err(Error::input("a swoop database must be a regular file"));
    }
    file.rewind()?;
    // SAFETY: a map is sound while nobody writes to the file. swoop replaces databases by renaming
    // and never writes to one in place. The `mmap` module deals with users who do.
    Ok(unsafe { Mmap::map(file) }?)
}

#[cfg(test)]
mod tests;
