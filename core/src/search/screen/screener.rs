//! Plans the first scan of each subject for one query profile: exact or a bound, and alone or through its bundle.
//!
//! Every subject that is scanned and reaches the lowest wanted score comes back, with its score or an upper bound.
//! All else here is tuning, which changes the time and never a result.

use std::ops::Range;

use swoop_simd::{ProfileSlice, QueryProfile};

use super::request::{ScanRequest, ScanTarget};
use super::tuner::{MAX_MARGIN, ScreenSample, ScreenTuner};
use super::{ScreenContext, ScreenThreshold};
use crate::database::{Segment, SubjectPartition, SubjectPartitions};
use crate::engine::{ScanContext, ScanPrecision, ScanTask, ScoredSegment, StripWidth, SubjectList, UNBOUNDED};

/// The screen costs about half as much as exact scoring, so it stops paying when about this share of residues pass.
const BREAK_EVEN: f64 = 0.35;
/// When screening some residues did not pay, this many times as many are scanned without it before the next try.
const PAUSE_FACTOR: usize = 12;

/// The indices into [`Screener::tuners`] and [`Screener::pauses`].
const SUBJECTS: usize = 0;
const BUNDLES: usize = 1;

/// How near the numbers that a request gave are to the true scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoundTightness {
    Exact,
    /// Upper bounds that only the exact score would improve on.
    Tight,
    /// Upper bounds that a rescreen can lower.
    Loose,
}

/// How many subject residues each step has taken, for the debug log and the benchmarks.
#[derive(Clone, Copy, Default)]
pub struct ScreenCounts {
    /// All that were considered, including those that were too short to matter.
    pub seen: usize,
    /// A bundle counts with its own length here, and not with that of its members.
    pub screened: usize,
    pub rescreened: usize,
    pub rescored: usize,
}

/// A stretch of the database in which the screen, or the use of bundles, is switched off because it did not pay.
#[derive(Clone, Copy, Default)]
struct ScreenPause {
    residues_left: usize,
    /// The pause ends early at subjects shorter than this, because short subjects pass the screen less often.
    min_length: usize,
}

impl ScreenPause {
    fn extend(&mut self, residues: usize, subjects: usize) {
        self.residues_left += PAUSE_FACTOR * residues;
        self.min_length = 2 * residues / subjects.max(1) / 3;
    }
}

/// Makes the screening requests of one query profile, and tunes later ones by the results of earlier ones.
pub struct Screener<'a> {
    pub profile: ProfileSlice<'a>,
    /// The whole sequence set that the profile is compared with.
    pub scan_context: ScanContext<'a>,
    pub counts: ScreenCounts,
    screen_context: ScreenContext<'a>,
    /// From [`super::bundle_profile`]. Without it, the members of bundles are screened one by one.
    bundle_profile: Option<&'a QueryProfile>,
    max_score: u64,
    tuners: [ScreenTuner; 2],
    pauses: [ScreenPause; 2],
}

impl<'a> Screener<'a> {
    pub fn new(
        screen_context: ScreenContext<'a>,
        scan_context: ScanContext<'a>,
        profile: ProfileSlice<'a>,
        bundle_profile: Option<&'a QueryProfile>,
    ) -> Self {
        Self {
            profile,
            scan_context,
            counts: ScreenCounts::default(),
            screen_context,
            bundle_profile,
            max_score: profile.max_score(),
            tuners: Default::default(),
            pauses: Default::default(),
        }
    }

    /// The query's mean score for a perfect match of one letter.
    fn match_score(&self) -> f64 {
        self.max_score as f64 / self.profile.len() as f64
    }

    fn slack(&self, min_score: u32, margin: f64) -> u32 {
        min_score.saturating_sub((margin * self.match_score()) as u32)
    }

    /// The share of the query's rows that a bound with this slack computes. The columns' share is about the same.
    fn share_with_slack(&self, slack: u32) -> f64 {
        1.0 - f64::from(slack) / self.max_score as f64
    }

    /// The share of the query's rows that the next screen would compute.
    pub fn computed_share(&self, min_score: u32) -> f64 {
        let slack = if self.screens(min_score) { self.slack(min_score, self.tuners[SUBJECTS].margin) } else { 0 };
        self.share_with_slack(slack).max(0.0)
    }

    pub(super) fn tightest_bound(&self, min_score: u32) -> ScanPrecision {
        ScanPrecision::Bound { slack: self.slack(min_score, MAX_MARGIN), strip_width: StripWidth::Narrow }
    }

    /// Whether to ask for bounds at all. Nearly every bound would reach a `min_score` that three matching letters
    /// reach, and no bound is below the cost of opening a gap.
    fn screens(&self, min_score: u32) -> bool {
        self.screen_context.is_enabled
            && self.pauses[SUBJECTS].residues_left == 0
            && f64::from(min_score) > 3.0 * self.match_score()
    }

    /// The requests for a range of subjects that this profile has not seen yet.
    pub fn screen(&mut self, subjects: Range<u32>, threshold: &dyn ScreenThreshold) -> Vec<ScanRequest<'a>> {
        let residues = self.scan_context.sequences.total_length(subjects.clone());
        for pause in self.pauses.iter_mut().filter(|pause| residues < pause.min_length * subjects.len()) {
            pause.residues_left = 0;
        }
        let requests = match self.screen_context.partitions {
            Some(partitions) => self.partitioned_requests(partitions, subjects, threshold),
            None => Vec::from_iter(self.sorted_request(None, subjects, threshold)),
        };
        self.counts.seen += residues;
        self.pauses.iter_mut().for_each(|pause| pause.residues_left = pause.residues_left.saturating_sub(residues));
        requests
    }

    fn partitioned_requests(
        &self,
        partitions: &SubjectPartitions,
        subjects: Range<u32>,
        threshold: &dyn ScreenThreshold,
    ) -> Vec<ScanRequest<'a>> {
        let (database, scope) = (self.screen_context.database, &partitions.scope);
        let inside = subjects.start.clamp(scope.start, scope.end)..subjects.end.clamp(scope.start, scope.end);
        let mut requests = Vec::new();
        requests.extend(self.sorted_request(None, subjects.start..subjects.end.min(scope.start), threshold));
        requests.extend(self.sorted_request(None, subjects.start.max(scope.end)..subjects.end, threshold));
        requests.extend(self.sorted_request(
            Some(SubjectPartition::Unbundled),
            partitions.unbundled(&inside),
            threshold,
        ));
        let bundles = partitions.bundles(database, &inside);
        if !bundles.is_empty() {
            let min_score = threshold.min_score(&mut partitions.member_lengths(database, &bundles));
            let screens_bundles =
                self.bundle_profile.is_some() && self.pauses[BUNDLES].residues_left == 0 && self.screens(min_score);
            requests.extend(match screens_bundles {
                true => self.request(Some(SubjectPartition::Bundles), bundles, min_score),
                false => self.request(Some(SubjectPartition::Members), partitions.members(&bundles), min_score),
            });
        }
        requests
    }

    /// The scan context for one partition, or for the whole sequence set.
    fn scan_context_of(&self, partition: Option<SubjectPartition>) -> ScanContext<'a> {
        let sequences = match self.screen_context.partitions.zip(partition) {
            Some((partitions, partition)) => partitions.sequences(self.screen_context.database, partition),
            None => self.scan_context.sequences,
        };
        ScanContext { sequences, ..self.scan_context }
    }

    /// The request for subjects that are in order of length, which the members of bundles are not.
    fn sorted_request(
        &self,
        partition: Option<SubjectPartition>,
        subjects: Range<u32>,
        threshold: &dyn ScreenThreshold,
    ) -> Option<ScanRequest<'a>> {
        let sequences = self.scan_context_of(partition).sequences;
        let mut lengths = sequences.length(subjects.clone().next()?)..sequences.length(subjects.end - 1) + 1;
        // The range may hold lengths that no subject has. They can only lower the result, which is safe.
        let min_score = match lengths.len() < subjects.len() {
            true => threshold.min_score(&mut lengths),
            false => threshold.min_score(&mut subjects.clone().map(|subject| sequences.length(subject))),
        };
        self.request(partition, subjects, min_score)
    }

    /// Gives `None` if every subject is excluded, or too short to reach `min_score`.
    fn request(
        &self,
        partition: Option<SubjectPartition>,
        mut subjects: Range<u32>,
        min_score: u32,
    ) -> Option<ScanRequest<'a>> {
        let context = self.scan_context_of(partition);
        let sequences = context.sequences;
        let max_entry = self.profile.unique_rows.max_entry() as u64;
        let needed = if self.screen_context.is_enabled { min_score.into() } else { 0 };
        let is_long_enough = |subject| {
            let length = sequences.length(subject) as u64;
            length > 0 && (length * max_entry).min(self.max_score) >= needed
        };
        if partition != Some(SubjectPartition::Members) {
            subjects.start = sequences.first_where(is_long_enough).clamp(subjects.start, subjects.end);
        }
        // Partitions hold only allowed subjects. Elsewhere a range is kept unless a list would be much shorter, because
        // the queries of a pass share the work of transposing a range.
        let record_filter = self.screen_context.filter.filter(|_| partition.is_none());
        let subjects = match record_filter.map(|filter| filter.subjects(&subjects)) {
            Some([]) => return None,
            Some(allowed) if 4 * allowed.len() < 3 * subjects.len() => {
                SubjectList::List(allowed.iter().map(|&subject| sequences.whole_segment(subject)).collect())
            }
            _ if subjects.is_empty() => return None,
            _ => SubjectList::Range(subjects),
        };
        let tuner = &self.tuners[if sequences.holds_bundles { BUNDLES } else { SUBJECTS }];
        let strip_width = if self.screen_context.has_strip_widths { tuner.strip_width } else { StripWidth::Narrow };
        let bound = ScanPrecision::Bound { slack: self.slack(min_score, tuner.margin), strip_width };
        let precision = if self.screens(min_score) { bound } else { ScanPrecision::Exact };
        let query =
            self.bundle_profile.filter(|_| sequences.holds_bundles).map_or(self.profile, QueryProfile::as_slice);
        let task = ScanTask { query, subjects, min_score, precision };
        Some(ScanRequest { task, context, target: ScanTarget::NewSubjects(partition) })
    }

    /// Takes the engine's result for a request, and gives it under the database's subject numbers. A bundle's bound
    /// goes to each of its members.
    ///
    /// `growth` is the ratio of all the residues to those seen so far, or 1 if the cutoff cannot rise.
    pub(super) fn absorb(
        &mut self,
        request: &ScanRequest,
        mut scores: Vec<ScoredSegment>,
        growth: f64,
    ) -> (BoundTightness, Vec<ScoredSegment>) {
        let holds_bundles = request.context.sequences.holds_bundles;
        if let (ScanTarget::NewSubjects(Some(partition)), Some(partitions)) =
            (request.target, self.screen_context.partitions)
        {
            let sequences = self.scan_context.sequences;
            let renumber = |ScoredSegment { segment, score }| {
                partitions.subjects_of(partition, segment.subject).iter().map(move |&subject| {
                    let segment =
                        if holds_bundles { sequences.whole_segment(subject) } else { Segment { subject, ..segment } };
                    ScoredSegment { segment, score }
                })
            };
            scores = scores.into_iter().flat_map(renumber).collect();
        }
        let ScanTask { precision, min_score, .. } = request.task;
        let tightness = match (precision, request.target) {
            (ScanPrecision::Bound { slack, strip_width }, ScanTarget::NewSubjects(_)) => {
                self.tune(request, slack, strip_width, &scores, growth);
                let is_tightest = !holds_bundles && precision == self.tightest_bound(min_score);
                if is_tightest || !self.screen_context.has_strip_widths {
                    BoundTightness::Tight
                } else {
                    BoundTightness::Loose
                }
            }
            (ScanPrecision::Bound { .. }, ScanTarget::Candidates) => BoundTightness::Tight,
            _ => BoundTightness::Exact,
        };
        (tightness, scores)
    }

    /// Learns from the `bounds` that passed a screen: pauses what did not pay, and informs the tuner.
    fn tune(
        &mut self,
        request: &ScanRequest,
        slack: u32,
        strip_width: StripWidth,
        bounds: &[ScoredSegment],
        growth: f64,
    ) {
        let ScanRequest { task, context: ScanContext { sequences, .. }, .. } = request;
        let has_strip_widths = self.screen_context.has_strip_widths;
        let (columns, count) = match &task.subjects {
            SubjectList::Range(range) => (sequences.total_length(range.clone()), range.len()),
            SubjectList::List(list) => (list.iter().map(|segment| segment.len()).sum(), list.len()),
        };
        self.counts.screened += columns;
        let residues_where = |test: &dyn Fn(u32) -> bool| {
            bounds.iter().filter(|bound| test(bound.score)).map(|bound| bound.segment.len()).sum::<usize>() as f64
        };
        let passed = residues_where(&|_| true);

        match (&task.subjects, self.screen_context.partitions) {
            (SubjectList::Range(bundles), Some(partitions)) if sequences.holds_bundles => {
                let members = partitions.members(bundles);
                let residues =
                    self.scan_context_of(Some(SubjectPartition::Members)).sequences.total_length(members.clone());
                // On a GPU, a member that passes is scored exactly, and a bundle's column costs more than a letter.
                let [member_cost, column_cost] = if has_strip_widths { [1.0, 1.0] } else { [1.6, 1.3] };
                if member_cost * passed + column_cost * columns as f64 > residues as f64 {
                    self.pauses[BUNDLES].extend(residues, members.len());
                }
            }
            _ if strip_width == StripWidth::Narrow => {
                // The best chance scores grow with the logarithm of the database, at about 3/4 of a match's score.
                let rise = if slack == 0 { 0.75 * self.match_score() * growth.ln() } else { 0.0 };
                let final_cutoff = f64::from(task.min_score) + rise;
                if residues_where(&|bound| f64::from(bound) >= final_cutoff) > BREAK_EVEN * columns as f64 {
                    self.pauses[SUBJECTS].extend(columns, count);
                }
            }
            _ => {}
        }

        // A candidate's next step is a rescreen on the CPU, and the exact score on a GPU.
        let rescreened_share = self.share_with_slack(self.slack(task.min_score, MAX_MARGIN));
        let next_step_cost = if has_strip_widths { 1.1 * rescreened_share.powi(2) } else { 2.0 };
        let weight = next_step_cost / self.share_with_slack(slack).powi(2);
        let sample = ScreenSample {
            columns,
            cost: weight * passed,
            avoidable_cost: weight * residues_where(&|bound| bound != UNBOUNDED),
            computed_rows: (slack > 0).then(|| self.share_with_slack(slack) * self.profile.len() as f64),
        };
        let tuner = &mut self.tuners[if sequences.holds_bundles { BUNDLES } else { SUBJECTS }];
        if tuner.strip_width == strip_width || !has_strip_widths {
            tuner.record(&sample);
        }
    }
}
