//! One table's first look at the subjects: which bound to ask the engine for, if any, and on which shelf.
//!
//! Every subject that is visited and reaches the floor comes out, with its score or an upper bound of it.
//! All else here is tuning, which can change the time and nothing more.

use std::ops::Range;

use swoop_simd::{ProfileSlice, QueryProfile};

use super::Search;
use super::errand::{Errand, Purpose};
use super::gauge::{Gauge, MAX_MARGIN, Passed};
use crate::database::{Partition, Partitions, Segment};
use crate::engine::{self, Precision, ScanContext, ScanTask, ScoredSegment, StripWidth, SubjectList, UNBOUNDED};

/// The screen costs about half of exact scoring, so it stops paying near this share of candidates.
const BREAK_EVEN: f64 = 0.35;
/// After screening in vain, this many times as much goes without before the next try.
const PAUSE: usize = 12;

/// The lowest score wanted of subjects with these lengths.
pub type Floor<'a> = &'a dyn Fn(&mut dyn Iterator<Item = usize>) -> u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    Exact,
    /// A bound that only the exact score would improve on.
    Tight,
    Loose,
}

/// What only some engines are given.
#[derive(Clone, Copy, Default)]
pub struct Extras<'a> {
    /// Whether there are several, so that a bound can be made tighter.
    pub grains: bool,
    pub shelves: Option<&'a Partitions>,
    /// From [`for_bundles`].
    pub recoded: Option<&'a QueryProfile>,
}

/// The table that is screened against the database's bundles, if one can be.
pub fn for_bundles(search: &Search, query: ProfileSlice) -> Option<QueryProfile> {
    search
        .database
        .bundles()
        .filter(|_| engine::can_screen_bundles(query))
        .map(|bundles| query.for_letter_sets(bundles.letter_sets))
}

pub struct Screener<'a> {
    pub query: ProfileSlice<'a>,
    pub work: ScanContext<'a>,
    pub tally: Tally,
    search: &'a Search,
    extras: Extras<'a>,
    potential: u64,
    /// For single subjects, and for bundles.
    gauges: [Gauge; 2],
    /// From the screen, and from bundles.
    pauses: [Pause; 2],
}

/// It ends after some residues, or at subjects that are shorter and so pass less often.
#[derive(Clone, Copy, Default)]
struct Pause {
    residues: usize,
    length: usize,
}

impl Pause {
    fn extend(&mut self, residues: usize, subjects: usize) {
        *self = Self { residues: self.residues + PAUSE * residues, length: 2 * residues / subjects.max(1) / 3 };
    }
}

/// In subject residues, but for a bundle's columns where those were screened.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub visited: usize,
    pub screened: usize,
    pub refined: usize,
    pub rescored: usize,
}

impl<'a> Screener<'a> {
    pub fn new(search: &'a Search, work: ScanContext<'a>, query: ProfileSlice<'a>, extras: Extras<'a>) -> Self {
        let (potential, tally, gauges) = (query.max_score(), Tally::default(), Default::default());
        Self { query, work, tally, search, extras, potential, gauges, pauses: Default::default() }
    }

    /// The mean score for a perfect match of one letter.
    pub fn unit(&self) -> f64 {
        self.potential as f64 / self.query.len() as f64
    }

    fn spare(&self, floor: u32, margin: f64) -> u32 {
        floor.saturating_sub((margin * self.unit()) as u32)
    }

    /// The share of the rows that a first look computes, and about that of the columns.
    pub fn corner(&self, floor: u32) -> f64 {
        let spare = if self.screens(floor) { self.spare(floor, self.gauges[0].margin) } else { 0 };
        (1.0 - f64::from(spare) / self.potential as f64).max(0.0)
    }

    /// The tightest bound that there is.
    fn tightest(&self, floor: u32) -> Precision {
        Precision::Bound { slack: self.spare(floor, MAX_MARGIN), strip_width: StripWidth::Narrow }
    }

    /// A second look at some pieces, if there are any.
    pub fn revisit(&self, pieces: Vec<Segment>, min_score: u32, precision: Precision) -> Option<Errand<'a>> {
        let (query, is_needed) = (self.query, !pieces.is_empty());
        let task = ScanTask { query, subjects: SubjectList::List(pieces), min_score, precision };
        is_needed.then_some(Errand { task, work: self.work, purpose: Purpose::Revisit })
    }

    /// One with the tightest bound.
    pub fn refine(&mut self, pieces: Vec<Segment>, floor: u32) -> Option<Errand<'a>> {
        self.tally.refined += pieces.iter().map(|piece| piece.len()).sum::<usize>();
        self.revisit(pieces, floor, self.tightest(floor))
    }

    /// The errands for some subjects that have not been visited.
    pub fn visit(&mut self, subjects: Range<u32>, floor: Floor) -> Vec<Errand<'a>> {
        let (database, residues) = (&*self.search.database, self.work.sequences.total_length(subjects.clone()));
        for pause in self.pauses.iter_mut().filter(|pause| residues < pause.length * subjects.len()) {
            pause.residues = 0;
        }
        let mut errands = Vec::new();
        if let Some(shelves) = self.extras.shelves {
            let inside = |subject: u32| subject.clamp(shelves.scope.start, shelves.scope.end);
            let (shelved, of) = (inside(subjects.start)..inside(subjects.end), |shelf| Some((shelves, shelf)));
            errands.extend(self.in_order(None, subjects.start..subjects.end.min(shelves.scope.start), floor));
            errands.extend(self.in_order(None, subjects.start.max(shelves.scope.end)..subjects.end, floor));
            errands.extend(self.in_order(of(Partition::Unbundled), shelves.unbundled(&shelved), floor));
            let bundles = shelves.bundles(database, &shelved);
            if !bundles.is_empty() {
                let floor = floor(&mut shelves.member_lengths(database, &bundles));
                errands.extend(
                    match self.extras.recoded.is_some() && self.pauses[1].residues == 0 && self.screens(floor) {
                        true => self.errand(of(Partition::Bundles), bundles, floor),
                        false => self.errand(of(Partition::Members), shelves.members(&bundles), floor),
                    },
                );
            }
        } else {
            errands.extend(self.in_order(None, subjects, floor));
        }
        self.tally.visited += residues;
        self.pauses.iter_mut().for_each(|pause| pause.residues = pause.residues.saturating_sub(residues));
        errands
    }

    /// Two matching letters reach a lower floor, and no bound is below the cost of opening a gap.
    fn screens(&self, floor: u32) -> bool {
        !self.search.options.no_screen && self.pauses[0].residues == 0 && f64::from(floor) > 3.0 * self.unit()
    }

    fn work(&self, place: Option<(&'a Partitions, Partition)>) -> ScanContext<'a> {
        ScanContext {
            sequences: place
                .map_or(self.work.sequences, |(shelves, shelf)| shelves.sequences(&self.search.database, shelf)),
            ..self.work
        }
    }

    fn in_order(
        &self,
        place: Option<(&'a Partitions, Partition)>,
        subjects: Range<u32>,
        floor: Floor,
    ) -> Option<Errand<'a>> {
        let bank = self.work(place).sequences;
        let lengths = bank.length(subjects.clone().next()?)..bank.length(subjects.end - 1) + 1;
        // A length that no subject has can only lower the floor.
        let floor = match lengths.len() < subjects.len() {
            true => floor(&mut lengths.into_iter()),
            false => floor(&mut subjects.clone().map(|at| bank.length(at))),
        };
        self.errand(place, subjects, floor)
    }

    /// `None` if none of the subjects can be wanted.
    fn errand(
        &self,
        place: Option<(&'a Partitions, Partition)>,
        mut subjects: Range<u32>,
        min_score: u32,
    ) -> Option<Errand<'a>> {
        let (work, shelf) = (self.work(place), place.map(|(_, shelf)| shelf));
        let (bank, highest) = (work.sequences, self.query.unique_rows.max_entry() as u64);
        let least = if self.search.options.no_screen { 0 } else { min_score.into() };
        let may_do =
            |subject| bank.length(subject) > 0 && (bank.length(subject) as u64 * highest).min(self.potential) >= least;
        if shelf != Some(Partition::Members) {
            subjects.start = bank.first_where(may_do).clamp(subjects.start, subjects.end);
        }
        // A range shares its profiles with other queries, so it is kept until a list would be much shorter.
        let subjects =
            match self.search.filter.as_ref().filter(|_| shelf.is_none()).map(|filter| filter.subjects(&subjects)) {
                Some([]) => return None,
                Some(allowed) if 4 * allowed.len() < 3 * subjects.len() => {
                    SubjectList::List(allowed.iter().map(|&subject| bank.whole_segment(subject)).collect())
                }
                _ if subjects.is_empty() => return None,
                _ => SubjectList::Range(subjects),
            };
        let gauge = &self.gauges[usize::from(bank.holds_bundles)];
        let strip_width = if self.extras.grains { gauge.grain } else { StripWidth::Narrow };
        let bound = Precision::Bound { slack: self.spare(min_score, gauge.margin), strip_width };
        let precision = if self.screens(min_score) { bound } else { Precision::Exact };
        let query = self.extras.recoded.filter(|_| bank.holds_bundles).map_or(self.query, QueryProfile::as_slice);
        Some(Errand { task: ScanTask { query, subjects, min_score, precision }, work, purpose: Purpose::Visit(shelf) })
    }

    /// Takes the engine's answer to an errand, and gives it by subject. `rise` is how many times more subjects than so
    /// far may still raise the cutoff.
    pub fn absorb(
        &mut self,
        Errand { task, work, purpose }: &Errand,
        mut scores: Vec<ScoredSegment>,
        rise: f64,
    ) -> (Quality, Vec<ScoredSegment>) {
        let place = if let Purpose::Visit(shelf) = *purpose { self.extras.shelves.zip(shelf) } else { None };
        if let Some((shelves, shelf)) = place {
            let bank = self.work.sequences;
            let own = |ScoredSegment { segment, score }| {
                let placed = move |subject| {
                    if work.sequences.holds_bundles {
                        bank.whole_segment(subject)
                    } else {
                        Segment { subject, ..segment }
                    }
                };
                shelves
                    .subjects_of(shelf, segment.subject)
                    .iter()
                    .map(move |&subject| ScoredSegment { segment: placed(subject), score })
            };
            scores = scores.into_iter().flat_map(own).collect();
        }
        let Precision::Bound { slack, strip_width } = task.precision else { return (Quality::Exact, scores) };
        if *purpose == Purpose::Revisit {
            return (Quality::Tight, scores);
        }
        let columns = match &task.subjects {
            SubjectList::Range(range) => work.sequences.total_length(range.clone()),
            SubjectList::List(list) => list.iter().map(|piece| piece.len()).sum(),
        };
        let (residues, count) = match (&task.subjects, place) {
            (SubjectList::Range(bundles), Some((shelves, Partition::Bundles))) => {
                let members = shelves.members(bundles);
                (
                    shelves.sequences(&self.search.database, Partition::Members).total_length(members.clone()),
                    members.len(),
                )
            }
            (SubjectList::Range(range), _) => (columns, range.len()),
            (SubjectList::List(list), _) => (columns, list.len()),
        };
        self.tally.screened += columns;
        let passing = |counts: &dyn Fn(u32) -> bool| {
            scores.iter().filter(|scored| counts(scored.score)).map(|scored| scored.segment.len()).sum::<usize>() as f64
        };

        let (is_paired, all) = (work.sequences.holds_bundles, passing(&|_| true));
        // The best chance scores grow with the logarithm of the database, by about 3/4 of a unit.
        let final_cutoff = f64::from(task.min_score) + if slack == 0 { 0.75 * self.unit() * rise.ln() } else { 0.0 };
        // On a GPU what passes is scored exactly, and a bundle's column costs more than a letter.
        let [member, column] = if self.extras.grains { [1.0, 1.0] } else { [1.6, 1.3] };
        if is_paired && member * all + column * columns as f64 > residues as f64 {
            self.pauses[1].extend(residues, count);
        } else if !is_paired
            && strip_width == StripWidth::Narrow
            && passing(&|bound| f64::from(bound) >= final_cutoff) > BREAK_EVEN * residues as f64
        {
            self.pauses[0].extend(residues, count);
        }

        let computed = |spare: u32| 1.0 - f64::from(spare) / self.potential as f64;
        let again =
            if self.extras.grains { 1.1 * computed(self.spare(task.min_score, MAX_MARGIN)).powi(2) } else { 2.0 };
        let weight = again / computed(slack).powi(2);
        let corner = (slack > 0).then(|| computed(slack) * self.query.len() as f64);
        let passed = Passed {
            columns,
            cost: weight * all,
            avoidable_cost: weight * passing(&|bound| bound != UNBOUNDED),
            corner,
        };
        let gauge = &mut self.gauges[usize::from(is_paired)];
        if gauge.grain == strip_width || !self.extras.grains {
            gauge.note(&passed);
        }
        let is_tight = !self.extras.grains || (!is_paired && task.precision == self.tightest(task.min_score));
        (if is_tight { Quality::Tight } else { Quality::Loose }, scores)
    }
}
