//! Checks a database for damage: its index whenever it is opened, and all of it on demand, as when a server loads it.
//! The index is every section but the residues, the titles and the bundle codes.

use rayon::prelude::*;
use swoop_simd::{CODES, LETTERS, PAD};
use twox_hash::XxHash3_64;

use super::block_verifier::BlockVerifier;
use super::format::{BLOCK_BYTES, DatabaseSection, ResidueChecksumBlock, SectionEntry, damaged};
use super::{Database, SectionVerifiers};
use crate::bundle::{BundleMember, MAX_SPAN};
use crate::error::Result;
use crate::sequence::{MAX_LENGTH, MAX_TITLE_BYTES};
use crate::threads::yield_to_quick;

/// The large sections, which a [`BlockVerifier`] checks as they are read.
const LAZY_SECTIONS: [DatabaseSection; 3] =
    [DatabaseSection::Residues, DatabaseSection::Titles, DatabaseSection::BundleCodes];

/// Checks the index, so that no number in it leads out of its section. Gives the verifiers for the other sections.
pub fn verify_index(database: &Database, name: &str) -> Result<SectionVerifiers> {
    let (others, subjects) = rayon::join(
        || {
            verify_checksums(database, |entry| LAZY_SECTIONS.iter().all(|section| entry.tag != section.tag()))
                .map(|()| titles_are_valid(database) && blast_meta_is_valid(database))
        },
        || subjects_are_valid(database) && bundles_are_valid(database),
    );
    if !(others? && subjects) {
        return Err(damaged("its index"));
    }
    let starts = database.section::<u64>(DatabaseSection::SubjectStarts);
    let residue_blocks = database.section::<ResidueChecksumBlock>(DatabaseSection::ResidueBlocks).iter();
    let residue_blocks = residue_blocks.map(|block| (starts[block.end as usize] as usize, block.checksum));
    let blocks = |section, checksums| {
        BlockVerifier::block_ends(database.layout.range(section).len(), database.section(checksums))
    };
    // In a file without checksums for blocks of titles, the whole section is one block.
    let whole = database
        .layout
        .entry(DatabaseSection::Titles)
        .filter(|_| database.layout.entry(DatabaseSection::TitleChecksums).is_none());
    let titles = blocks(DatabaseSection::Titles, DatabaseSection::TitleChecksums)
        .chain(whole.map(|all| (all.length as usize, all.checksum)));
    Ok(SectionVerifiers {
        residues: BlockVerifier::new(name, "sequences", LETTERS as u8 - 1, residue_blocks),
        titles: BlockVerifier::new(name, "titles", u8::MAX, titles),
        codes: BlockVerifier::new(
            name,
            "bundles",
            CODES as u8 - 1,
            blocks(DatabaseSection::BundleCodes, DatabaseSection::CodeChecksums),
        ),
    })
}

/// Checks every block of the [`LAZY_SECTIONS`]. Afterwards no [`BlockVerifier`] can fail.
pub fn verify_blocks(database: &Database) -> Result<()> {
    let SectionVerifiers { residues, titles, codes } = &database.verifiers;
    let mut verifiers = [residues, titles, codes].into_iter().zip(LAZY_SECTIONS);
    verifiers.try_for_each(|(verifier, section)| verifier.verify_all(database.section(section)))
}

/// Checks all that [`verify_index`] leaves for later, and that each bundle holds its members' letters.
pub fn verify_data(database: &Database) -> Result<()> {
    verify_blocks(database)?;
    verify_checksums(database, |entry| LAZY_SECTIONS[1..].iter().any(|section| entry.tag == section.tag()))
        .map_err(|error| error.context(&database.name))?;
    (0..database.summary().records).into_par_iter().try_for_each(|record| database.title(record).map(drop))?;
    let Some(bundles) = database.bundles() else { return Ok(()) };
    (0..bundles.sequences.count()).into_par_iter().try_for_each(|bundle| {
        yield_to_quick();
        let set = |code: u8| bundles.letter_sets[usize::from(code) % CODES];
        let pairs = bundles.sequences.residues(bundle)?.as_chunks().0;
        let columns = Vec::from_iter(pairs.iter().map(|&[first, second]| set(first) | set(second)));
        for &BundleMember { sequence, offset } in bundles.members(bundle) {
            let letters = database.sequences().residues(sequence)?.iter().zip(&columns[offset as usize..]);
            if letters.fold(1, |all, (&letter, column)| all & column >> letter) == 0 {
                return Err(damaged(&format!("bundle {bundle}")).context(&database.name));
            }
        }
        Ok(())
    })
}

fn verify_checksums(database: &Database, is_selected: impl Fn(&SectionEntry) -> bool + Sync) -> Result<()> {
    let selected = database.layout.directory.par_iter().filter(|entry| is_selected(entry));
    match selected.find_first(|entry| XxHash3_64::oneshot(&database.map[entry.range()]) != entry.checksum) {
        Some(entry) => Err(damaged(&format!("its section \"{}\"", entry.tag.trim_ascii().escape_ascii()))),
        None => Ok(()),
    }
}

/// Whether `starts` runs from 0 to `end` in steps of 1 to `max_step`.
fn are_valid_starts<T: Copy + Into<u64>>(starts: &[T], end: usize, max_step: usize) -> bool {
    let mut is_valid = starts[0].into() == 0 && starts[starts.len() - 1].into() == end as u64;
    for &[start, next] in starts.array_windows() {
        is_valid &= next.into().wrapping_sub(start.into()).wrapping_sub(1) < max_step as u64;
    }
    is_valid
}

fn has_block_checksums(database: &Database, section: DatabaseSection, checksums: DatabaseSection) -> bool {
    database.section::<u64>(checksums).len() == database.layout.range(section).len().div_ceil(BLOCK_BYTES)
}

fn titles_are_valid(database: &Database) -> bool {
    are_valid_starts(
        database.section::<u64>(DatabaseSection::TitleStarts),
        database.layout.range(DatabaseSection::Titles).len(),
        MAX_TITLE_BYTES,
    ) && (database.layout.entry(DatabaseSection::TitleChecksums).is_none()
        || has_block_checksums(database, DatabaseSection::Titles, DatabaseSection::TitleChecksums))
}

fn blast_meta_is_valid(database: &Database) -> bool {
    let starts = database.section::<u64>(DatabaseSection::BlastMetaStarts);
    starts.is_sorted()
        && starts.last().map_or(0, |&end| end) == database.section::<u32>(DatabaseSection::BlastMetaWords).len() as u64
}

fn bundles_are_valid(database: &Database) -> bool {
    if database.layout.entry(DatabaseSection::LetterSets).is_none() {
        return true;
    }
    let starts = database.section::<u64>(DatabaseSection::BundleStarts);
    let member_starts = database.section::<u32>(DatabaseSection::BundleMemberStarts);
    let members = database.section::<BundleMember>(DatabaseSection::BundleMembers);
    let code_bytes = database.layout.range(DatabaseSection::BundleCodes).len();
    let sets = database.section::<u32>(DatabaseSection::LetterSets);
    if starts.len() < 2
        || member_starts.len() != starts.len()
        || !(are_valid_starts(starts, code_bytes / 2, MAX_SPAN)
            && are_valid_starts(member_starts, members.len(), members.len()))
        || !has_block_checksums(database, DatabaseSection::BundleCodes, DatabaseSection::CodeChecksums)
        || sets[usize::from(PAD)] != 0
        || sets.iter().any(|set| set >> LETTERS != 0)
    {
        return false;
    }
    let mut is_bundled = vec![false; database.subject_count() as usize];
    let sequences = database.sequences();
    let mut is_valid = true;
    let mut previous_length = 0;
    for (&[start, end], &[first, next]) in starts.array_windows().zip(member_starts.array_windows()) {
        is_valid &= std::mem::replace(&mut previous_length, end - start) <= end - start;
        for &BundleMember { sequence, offset } in &members[first as usize..next as usize] {
            let Some(is_bundled) = is_bundled.get_mut(sequence as usize) else { return false };
            is_valid &= !std::mem::replace(is_bundled, true)
                && u64::from(offset) + sequences.length(sequence) as u64 <= end - start;
        }
    }
    is_valid
}

fn subjects_are_valid(database: &Database) -> bool {
    let summary = database.summary();
    let starts = database.section::<u64>(DatabaseSection::SubjectStarts);
    let record_starts = database.section::<u32>(DatabaseSection::RecordStarts);
    let subject_records = database.section::<u32>(DatabaseSection::SubjectRecords);
    let mut residue_blocks = database.section::<ResidueChecksumBlock>(DatabaseSection::ResidueBlocks).iter();
    let blocks_end =
        residue_blocks.try_fold(0, |end, block| (block.first == end && block.end > end).then_some(block.end));
    if summary.subjects == 0
        || blocks_end != Some(summary.subjects)
        || !are_valid_starts(starts, summary.subject_residues as usize, MAX_LENGTH)
        || !are_valid_starts(record_starts, subject_records.len(), subject_records.len())
    {
        return false;
    }
    let mut ordered = true;
    let mut previous_length = 0;
    let mut residues = 0;
    for (&[start, end], &[first, next]) in starts.array_windows().zip(record_starts.array_windows()) {
        let records = &subject_records[first as usize..next as usize];
        residues += (end - start) * records.len() as u64;
        ordered &= std::mem::replace(&mut previous_length, end - start) <= end - start
            && (records.len() == 1 || records.is_sorted())
            && records[records.len() - 1] < summary.records;
    }
    ordered && residues == summary.residues && previous_length == u64::from(summary.max_length)
}
