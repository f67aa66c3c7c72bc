//! Applies the lists of ids and taxa to a database, once for a search. Ranking skips the records that they exclude.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rayon::prelude::*;

use crate::database::Database;
use crate::error::Result;
use crate::options::{RecordLists, RecordSelection};
use crate::scoring::DatabaseSize;
use crate::sequence::{BlastRecordMeta, Defline, IdSet};
use crate::threads::lock;
use crate::warning::{Warning, WarningKind};

/// The most unmatched entries of a list that one warning names.
const MAX_NAMED: usize = 10;

/// The records of a database that a search may report.
pub struct RecordFilter {
    /// For each record, whether it may be reported.
    allowed: Vec<bool>,
    /// The excluded deflines of records that are allowed, as the record and the defline's index. They are sorted.
    excluded_deflines: Vec<(u32, usize)>,
    /// The subjects that have an allowed record, in order.
    subjects: Vec<u32>,
    /// The size of the allowed records. E-values are relative to it, as in BLAST.
    pub space: DatabaseSize,
    /// Warnings about the entries of the lists that match no record.
    pub warnings: Vec<Warning>,
}

impl RecordFilter {
    /// Gives `None` if all the lists are empty.
    pub fn new(database: &Database, RecordLists { include, exclude, .. }: &RecordLists) -> Result<Option<Self>> {
        if include.is_empty() && exclude.is_empty() {
            return Ok(None);
        }
        let (included, excluded) = (ListMatcher::new(include), ListMatcher::new(exclude));
        let is_included = |defline: Defline| include.is_empty() || included.matches(defline);
        let excluded_deflines = Mutex::new(Vec::new());
        // As in BLAST, each defline of a BLAST database's record is kept or excluded on its own. A header from a
        // sequence file is kept or excluded whole.
        let is_allowed = |record: u32| {
            let meta = database.blast_meta(record);
            let deflines = Defline::split_header(database.title(record)?, meta.as_ref());
            if meta.as_ref().is_none_or(|meta| meta.taxa.len() < 2) {
                // Nothing stops early here, so that every entry that matches is marked as matched.
                let count = |test: &dyn Fn(Defline) -> bool| deflines.clone().filter(|&defline| test(defline)).count();
                return Ok((count(&is_included) > 0) & (count(&|defline| excluded.matches(defline)) == 0));
            }
            let is_dropped = |&(_, defline): &(usize, Defline)| !is_included(defline) | excluded.matches(defline);
            let dropped = deflines.clone().enumerate().filter(is_dropped);
            let dropped = Vec::from_iter(dropped.map(|(index, _)| (record, index)));
            let keeps_some = dropped.len() < deflines.count();
            if keeps_some && !dropped.is_empty() {
                lock(&excluded_deflines).extend(dropped);
            }
            Ok(keeps_some)
        };
        let records = 0..database.summary().records;
        let allowed: Vec<bool> = records.into_par_iter().map(is_allowed).collect::<Result<_>>()?;
        let mut excluded_deflines = std::mem::take(&mut *lock(&excluded_deflines));
        excluded_deflines.sort_unstable();

        let mut subjects = Vec::new();
        let mut space = DatabaseSize { records: 0, residues: 0 };
        for subject in 0..database.subject_count() {
            let records = database.records(subject).iter().filter(|&&record| allowed[record as usize]).count() as u64;
            space.records += records;
            space.residues += records * database.length(subject) as u64;
            subjects.extend((records > 0).then_some(subject));
        }
        let warnings = included.warnings("search").chain(excluded.warnings("leave out")).collect();
        Ok(Some(Self { allowed, excluded_deflines, subjects, space, warnings }))
    }

    pub fn allows(&self, record: u32) -> bool {
        self.allowed[record as usize]
    }

    /// A record's header and BLAST data without the deflines that the lists exclude.
    pub fn without_excluded(&self, record: u32, header: &str, meta: BlastRecordMeta) -> (String, BlastRecordMeta) {
        let is_kept = |&(index, _): &(usize, Defline)| self.excluded_deflines.binary_search(&(record, index)).is_err();
        let kept = Defline::split_header(header, Some(&meta)).enumerate().filter(is_kept);
        let (header, taxa) = Defline::join(kept.map(|(_, defline)| defline));
        (header, BlastRecordMeta { taxa, ..meta })
    }

    /// The subjects of a range that have an allowed record.
    pub fn subjects(&self, range: &Range<u32>) -> &[u32] {
        let index = |bound: u32| self.subjects.partition_point(|&subject| subject < bound);
        &self.subjects[index(range.start)..index(range.end)]
    }
}

/// Matches deflines against a list of ids and taxa, and remembers which entries have matched.
struct ListMatcher<'a> {
    selection: &'a RecordSelection,
    ids: IdSet<'a>,
    /// Each taxon, with whether it has matched.
    taxa: HashMap<u32, AtomicBool>,
}

impl<'a> ListMatcher<'a> {
    fn new(selection: &'a RecordSelection) -> Self {
        let taxa = selection.taxa.iter().map(|&taxon| (taxon, false.into())).collect();
        Self { selection, ids: IdSet::new(&selection.ids), taxa }
    }

    /// Whether a defline has one of the ids or one of the taxa.
    fn matches(&self, defline: Defline) -> bool {
        let taxon = (!self.taxa.is_empty()).then(|| self.taxa.get(&defline.taxon().unwrap_or(0))).flatten();
        self.ids.matches(defline) | taxon.inspect(|has_matched| has_matched.store(true, Relaxed)).is_some()
    }

    /// Warns of the entries that have not matched. `purpose` completes "the ids to".
    fn warnings(&self, purpose: &str) -> impl Iterator<Item = Warning> {
        // Gives the message, and whether no entry at all has matched.
        let describe = |entries: &str, total: usize, unmatched: &mut dyn Iterator<Item = String>| {
            let named = Vec::from_iter((&mut *unmatched).take(MAX_NAMED));
            let unnamed = unmatched.count();
            let is_all = named.len() + unnamed == total;
            let (share, verb) = if is_all { ("none", "is in any") } else { ("some", "are in no") };
            let more = if unnamed > 0 { format!(" and {unnamed} more") } else { String::new() };
            let message = format!("{share} of the {entries} to {purpose} {verb} record: {}{more}", named.join(", "));
            (!named.is_empty()).then_some((message, is_all))
        };
        let RecordSelection { ids, taxa } = self.selection;
        let unmatched_ids = &mut self.ids.unmatched().map(|id| format!("{id:.80}"));
        let about_ids = describe("ids", ids.len(), unmatched_ids)
            .map(|(message, _)| Warning::new(WarningKind::UnmatchedIds, message));
        let unmatched_taxa = &mut taxa.iter().filter(|taxon| !self.taxa[taxon].load(Relaxed)).map(u32::to_string);
        let about_taxa = describe("taxa", taxa.len(), unmatched_taxa).map(|(message, is_all)| {
            let kind = if is_all { WarningKind::AllTaxaUnmatched } else { WarningKind::SomeTaxaUnmatched };
            let hint = "a clade needs --taxonomy, and a header gives its taxon only with OX= or TaxID=";
            Warning::new(kind, format!("{message}; {hint}"))
        });
        about_ids.into_iter().chain(about_taxa)
    }
}
