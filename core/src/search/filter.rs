//! Which records a search may report.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rayon::prelude::*;

use crate::database::Database;
use crate::error::Result;
use crate::options::{RecordLists, RecordSelection};
use crate::scoring::SearchSpace;
use crate::sequence::{BlastMeta, Defline, IdSet};
use crate::threads::lock;

/// The most entries that one warning names.
const NAMED: usize = 10;
/// How a warning about taxa begins, unless it is about all of them.
pub const SOME_TAXA: &str = "some of the taxa";

pub struct Filter {
    allowed: Vec<bool>,
    /// Of the records that keep only some of their titles: the record, and the place of each title that it loses. In order.
    hidden: Vec<(u32, usize)>,
    /// The subjects that have an allowed record.
    subjects: Vec<u32>,
    /// The allowed records, which E-values are then relative to, as in BLAST.
    pub space: SearchSpace,
    /// About the entries that match nothing.
    pub warnings: Vec<String>,
}

impl Filter {
    /// `None` if nothing is selected.
    pub fn new(database: &Database, RecordLists { include, exclude, .. }: &RecordLists) -> Result<Option<Self>> {
        if include.is_empty() && exclude.is_empty() {
            return Ok(None);
        }
        let (included, excluded) = (Matcher::new(include), Matcher::new(exclude));
        let is_included = |heading: Defline| include.is_empty() || included.has(heading);
        let hidden = Mutex::new(Vec::new());
        // As in BLAST, each title of one of its records stands for itself. A header from a file is one whole.
        let judge = |record: u32| {
            let (header, label) = (database.title(record)?, database.blast_meta(record));
            let headings = Defline::split_header(header, label.as_ref());
            if label.as_ref().is_none_or(|label| label.taxa.len() < 2) {
                // Every title is tried against every list, so that its entries are seen to match.
                let count = |has: &dyn Fn(Defline) -> bool| headings.clone().filter(|&heading| has(heading)).count();
                return Ok((count(&is_included) > 0) & (count(&|heading| excluded.has(heading)) == 0));
            }
            let lost =
                headings.clone().enumerate().filter(|&(_, heading)| !is_included(heading) | excluded.has(heading));
            let lost = Vec::from_iter(lost.map(|(place, _)| (record, place)));
            let is_allowed = lost.len() < headings.count();
            if is_allowed && !lost.is_empty() {
                lock(&hidden).extend(lost);
            }
            Ok(is_allowed)
        };
        let allowed: Vec<bool> = (0..database.summary().records).into_par_iter().map(judge).collect::<Result<_>>()?;
        let mut hidden = std::mem::take(&mut *lock(&hidden));
        hidden.sort_unstable();

        let (mut subjects, mut space) = (Vec::new(), SearchSpace { records: 0, residues: 0 });
        for subject in 0..database.subject_count() {
            let records = database.records(subject).iter().filter(|&&record| allowed[record as usize]).count() as u64;
            space.records += records;
            space.residues += records * database.length(subject) as u64;
            subjects.extend((records > 0).then_some(subject));
        }
        let warnings = included.warnings("search").chain(excluded.warnings("leave out")).collect();
        Ok(Some(Self { allowed, hidden, subjects, space, warnings }))
    }

    pub fn allows(&self, record: u32) -> bool {
        self.allowed[record as usize]
    }

    /// The header and the label without the titles that the lists leave out.
    pub fn narrow(&self, record: u32, header: &str, label: BlastMeta) -> (String, BlastMeta) {
        let is_shown = |&(place, _): &(usize, Defline)| self.hidden.binary_search(&(record, place)).is_err();
        let (header, taxa) =
            Defline::join(Defline::split_header(header, Some(&label)).enumerate().filter(is_shown).map(|pair| pair.1));
        (header, BlastMeta { taxa, ..label })
    }

    pub fn subjects(&self, range: &std::ops::Range<u32>) -> &[u32] {
        let place = |bound: u32| self.subjects.partition_point(|&subject| subject < bound);
        &self.subjects[place(range.start)..place(range.end)]
    }
}

struct Matcher<'a> {
    selection: &'a RecordSelection,
    ids: IdSet<'a>,
    /// Each with whether a title has had it.
    taxa: HashMap<u32, AtomicBool>,
}

impl<'a> Matcher<'a> {
    fn new(selection: &'a RecordSelection) -> Self {
        Self {
            selection,
            ids: IdSet::new(&selection.ids),
            taxa: selection.taxa.iter().map(|&taxon| (taxon, false.into())).collect(),
        }
    }

    /// Whether a title has one of the ids or one of the taxa.
    fn has(&self, heading: Defline) -> bool {
        let taxon = (!self.taxa.is_empty()).then(|| self.taxa.get(&heading.taxon().unwrap_or(0))).flatten();
        self.ids.matches(heading) | taxon.inspect(|found| found.store(true, Relaxed)).is_some()
    }

    fn warnings(&self, purpose: &str) -> impl Iterator<Item = String> {
        let warning = |kind: &str, all: usize, unmatched: &mut dyn Iterator<Item = String>, hint: &str| {
            let named = Vec::from_iter((&mut *unmatched).take(NAMED));
            let (more, names) = (unmatched.count(), named.join(", "));
            let (share, verb) = if named.len() + more == all { ("none", "is in any") } else { ("some", "are in no") };
            let more = if more > 0 { format!(" and {more} more") } else { String::new() };
            (!named.is_empty())
                .then(|| format!("{share} of the {kind} to {purpose} {verb} record: {names}{more}{hint}"))
        };
        let RecordSelection { ids, taxa } = self.selection;
        let lacking = &mut taxa.iter().filter(|taxon| !self.taxa[taxon].load(Relaxed)).map(u32::to_string);
        let taxa = warning("taxa", taxa.len(), lacking, "; a clade needs --taxonomy, and a header OX= or TaxID=");
        warning("ids", ids.len(), &mut self.ids.unmatched().map(|id| format!("{id:.80}")), "").into_iter().chain(taxa)
    }
}
