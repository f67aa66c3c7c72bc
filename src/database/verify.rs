//! The checks of a database: its index when it is opened, and all of it on demand.

use rayon::prelude::*;
use swoop_simd::{CODES, LETTERS, PAD};
use twox_hash::XxHash3_64;

use super::format::{BLOCK, Batch, Entry, Section, damaged};
use super::guard::Guard;
use super::{Database, Guards};
use crate::bundle::{MAX_SPAN, Member};
use crate::error::Result;
use crate::sequence::{MAX_LENGTH, MAX_TITLE};
use crate::threads::give_way;

/// Their guards verify them as they are read.
const GUARDED: [Section; 3] = [Section::Residues, Section::Titles, Section::Codes];

/// Afterwards no number in the index leads out of its section.
pub fn index(database: &Database, name: &str) -> Result<Guards> {
    let (others, subjects) = rayon::join(
        || {
            checksums(database, |entry| GUARDED.iter().all(|section| entry.tag != section.tag()))
                .map(|()| titles_are_sound(database) && labels_are_sound(database))
        },
        || subjects_are_sound(database) && bundles_are_sound(database),
    );
    if !(others? && subjects) {
        return Err(damaged("its index"));
    }
    let starts = database.section::<u64>(Section::SubjectStarts);
    let batches = database.section::<Batch>(Section::Batches).iter();
    let batches = batches.map(|batch| (starts[batch.end as usize] as usize, batch.checksum));
    let blocks = |section, sums| Guard::blocks(database.layout.range(section).len(), database.section(sums));
    // Without sums for their blocks, the titles are one part.
    let whole = database.layout.entry(Section::Titles).filter(|_| database.layout.entry(Section::TitleSums).is_none());
    let titles =
        blocks(Section::Titles, Section::TitleSums).chain(whole.map(|all| (all.length as usize, all.checksum)));
    Ok(Guards {
        residues: Guard::new(name, "sequences", LETTERS as u8 - 1, batches),
        titles: Guard::new(name, "titles", u8::MAX, titles),
        codes: Guard::new(name, "bundles", CODES as u8 - 1, blocks(Section::Codes, Section::CodeSums)),
    })
}

/// Afterwards no guard can fail.
pub fn checksums_of_rest(database: &Database) -> Result<()> {
    let Guards { residues, titles, codes } = &database.guards;
    let mut guards = [residues, titles, codes].into_iter().zip(GUARDED);
    guards.try_for_each(|(guard, section)| guard.verify_all(database.section(section)))
}

/// What [`index`] leaves for later, and that each bundle holds its members' letters.
pub fn rest(database: &Database) -> Result<()> {
    checksums_of_rest(database)?;
    checksums(database, |entry| GUARDED[1..].iter().any(|section| entry.tag == section.tag()))
        .map_err(|error| error.about(&database.name))?;
    (0..database.summary().records).into_par_iter().try_for_each(|record| database.title(record).map(drop))?;
    let Some(bundles) = database.bundles() else { return Ok(()) };
    (0..bundles.bank.count()).into_par_iter().try_for_each(|bundle| {
        give_way();
        let set = |code: u8| bundles.sets[usize::from(code) % CODES];
        let pairs = bundles.bank.residues(bundle)?.as_chunks().0;
        let columns = Vec::from_iter(pairs.iter().map(|&[first, second]| set(first) | set(second)));
        for &Member { sequence, offset } in bundles.members(bundle) {
            let letters = database.bank().residues(sequence)?.iter().zip(&columns[offset as usize..]);
            if letters.fold(1, |all, (&letter, column)| all & column >> letter) == 0 {
                return Err(damaged(&format!("bundle {bundle}")).about(&database.name));
            }
        }
        Ok(())
    })
}

fn checksums(database: &Database, is_due: impl Fn(&Entry) -> bool + Sync) -> Result<()> {
    let due = database.layout.directory.par_iter().filter(|entry| is_due(entry));
    match due.find_first(|entry| XxHash3_64::oneshot(&database.map[entry.range()]) != entry.checksum) {
        Some(entry) => Err(damaged(&format!("its section \"{}\"", entry.tag.trim_ascii().escape_ascii()))),
        None => Ok(()),
    }
}

/// Whether `starts` runs from 0 to `end` in steps of 1 to `longest`.
fn partitions<T: Copy + Into<u64>>(starts: &[T], end: usize, longest: usize) -> bool {
    let mut fits = starts[0].into() == 0 && starts[starts.len() - 1].into() == end as u64;
    for &[start, next] in starts.array_windows() {
        fits &= next.into().wrapping_sub(start.into()).wrapping_sub(1) < longest as u64;
    }
    fits
}

fn has_sums(database: &Database, section: Section, sums: Section) -> bool {
    database.section::<u64>(sums).len() == database.layout.range(section).len().div_ceil(BLOCK)
}

fn titles_are_sound(database: &Database) -> bool {
    partitions(database.section::<u64>(Section::TitleStarts), database.layout.range(Section::Titles).len(), MAX_TITLE)
        && (database.layout.entry(Section::TitleSums).is_none()
            || has_sums(database, Section::Titles, Section::TitleSums))
}

fn labels_are_sound(database: &Database) -> bool {
    let starts = database.section::<u64>(Section::LabelStarts);
    starts.is_sorted() && starts.last().map_or(0, |&end| end) == database.section::<u32>(Section::Labels).len() as u64
}

fn bundles_are_sound(database: &Database) -> bool {
    if database.layout.entry(Section::Sets).is_none() {
        return true;
    }
    let (starts, firsts) =
        (database.section::<u64>(Section::BundleStarts), database.section::<u32>(Section::BundleFirsts));
    let (members, codes) =
        (database.section::<Member>(Section::BundleMembers), database.layout.range(Section::Codes).len());
    let sets = database.section::<u32>(Section::Sets);
    if starts.len() < 2
        || firsts.len() != starts.len()
        || !(partitions(starts, codes / 2, MAX_SPAN) && partitions(firsts, members.len(), members.len()))
        || !has_sums(database, Section::Codes, Section::CodeSums)
        || sets[usize::from(PAD)] != 0
        || sets.iter().any(|set| set >> LETTERS != 0)
    {
        return false;
    }
    let (mut is_bundled, bank) = (vec![false; database.subject_count() as usize], database.bank());
    let (mut fits, mut previous) = (true, 0);
    for (&[start, end], &[first, next]) in starts.array_windows().zip(firsts.array_windows()) {
        fits &= std::mem::replace(&mut previous, end - start) <= end - start;
        for &Member { sequence, offset } in &members[first as usize..next as usize] {
            let Some(is_bundled) = is_bundled.get_mut(sequence as usize) else { return false };
            fits &=
                !std::mem::replace(is_bundled, true) && u64::from(offset) + bank.length(sequence) as u64 <= end - start;
        }
    }
    fits
}

fn subjects_are_sound(database: &Database) -> bool {
    let summary = database.summary();
    let starts = database.section::<u64>(Section::SubjectStarts);
    let member_starts = database.section::<u32>(Section::MemberStarts);
    let members = database.section::<u32>(Section::Members);
    let mut batches = database.section::<Batch>(Section::Batches).iter();
    let batches_end = batches.try_fold(0, |end, batch| (batch.first == end && batch.end > end).then_some(batch.end));
    if summary.subjects == 0
        || batches_end != Some(summary.subjects)
        || !partitions(starts, summary.subject_residues as usize, MAX_LENGTH)
        || !partitions(member_starts, members.len(), members.len())
    {
        return false;
    }
    let (mut ordered, mut previous, mut residues) = (true, 0, 0);
    for (&[start, end], &[first, next]) in starts.array_windows().zip(member_starts.array_windows()) {
        let records = &members[first as usize..next as usize];
        residues += (end - start) * records.len() as u64;
        ordered &= std::mem::replace(&mut previous, end - start) <= end - start
            && (records.len() == 1 || records.is_sorted())
            && records[records.len() - 1] < summary.records;
    }
    ordered && residues == summary.residues && previous == u64::from(summary.longest)
}
