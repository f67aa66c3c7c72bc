//! The property tests that every engine must pass: its scores and bounds against the reference recurrence.
//!
//! This crate runs them on each of the CPU's instruction sets, and the `swoop` package on the simulated CUDA driver.

use rayon::prelude::*;
use swoop_simd::{GapCosts, QueryProfile, SimdLevel};

use super::{CaseGenerator, encode, scheme};
use crate::bundle::BundleMember;
use crate::database::Database;
use crate::engine::cpu::CpuEngine;
use crate::engine::*;
use crate::pair::reference;
use crate::scoring::{ScoreMatrix, ScoringScheme};
use crate::sequence::Alphabet;
use crate::threads::SearchControl;

/// The engines under test, and how many of each test's cases they get.
pub struct EngineSuite {
    pub engines: Vec<Box<dyn Engine>>,
    /// For a slow engine: which fifteenth of the cases to run. `None` runs them all.
    pub share: Option<usize>,
}

impl EngineSuite {
    fn sampled<T>(&self, cases: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        cases.into_iter().skip(self.share.unwrap_or(0)).step_by(if self.share.is_some() { 15 } else { 1 })
    }
}

/// Scans each query against all subjects, a range and a list, and compares every engine's scores and bounds with the
/// reference.
fn check(
    engines: &[Box<dyn Engine>],
    cases: &mut CaseGenerator,
    scheme: &ScoringScheme,
    queries: &[Vec<u8>],
    sequences: &[Vec<u8>],
) {
    // Each query under the matrix, and the last also under a profile that no matrix gives.
    let mut profiles = Vec::from_iter(queries.iter().map(|query| scheme.matrix.query_profile(query)));
    profiles.push(cases.perturbed_profile(scheme, &queries[queries.len() - 1]));
    check_profiles(engines, cases, scheme.gaps, &profiles, sequences);
}

fn check_profiles(
    engines: &[Box<dyn Engine>],
    cases: &mut CaseGenerator,
    gaps: GapCosts,
    profiles: &[QueryProfile],
    sequences: &[Vec<u8>],
) {
    let database = &Database::from_residues(Alphabet::Protein, sequences).unwrap();
    let context = ScanContext { sequences: database.sequences(), gaps, control: &SearchControl::default() };
    let count = database.subject_count();
    let (mut tasks, mut wanted) = (Vec::new(), Vec::new());
    for query in profiles.iter().map(QueryProfile::as_slice) {
        let score = |subject| {
            reference::row_scores(query, gaps, context.sequences.residues(subject).unwrap()).into_iter().max()
        };
        let scores: Vec<u32> = (0..count).filter_map(score).collect();
        let start = cases.rng.u32(..count);
        let range = start..cases.rng.u32(start..=count);
        let list: Vec<u32> = (0..count).filter(|_| cases.rng.bool()).collect();
        for (subjects, members, min_score) in [
            (SubjectList::Range(0..count), Vec::from_iter(0..count), 0),
            (SubjectList::Range(range.clone()), Vec::from_iter(range), cases.pick(&scores)),
            (
                SubjectList::List(list.iter().map(|&subject| context.sequences.whole_segment(subject)).collect()),
                list,
                cases.pick(&scores),
            ),
        ] {
            let scored = members.into_iter().map(|subject| (subject, scores[subject as usize]));
            wanted.push(Vec::from_iter(scored.filter(|scored| scored.1 >= min_score)));
            tasks.push(ScanTask {
                query,
                subjects,
                min_score,
                precision: cases.pick(&[ScanPrecision::Exact, ScanPrecision::Exact, ScanPrecision::ExactHigh]),
            });
        }
    }
    for engine in engines {
        let level = engine.describe();
        let scan = |tasks: &[ScanTask]| -> Vec<Vec<(u32, u32)>> {
            let found = engine.scan(context, tasks).unwrap();
            let best = |segments: &[ScoredSegment]| {
                (segments[0].segment.subject, segments.iter().fold(0, |best, scored| scored.score.max(best)))
            };
            let by_subject = |scores: &Vec<ScoredSegment>| {
                scores.chunk_by(|a, b| a.segment.subject == b.segment.subject).map(best).collect()
            };
            found.iter().map(by_subject).collect()
        };
        assert_eq!(scan(&tasks), wanted, "{level}, {gaps:?}");

        let mut screens = [&tasks[..], &tasks].concat();
        for task in &mut screens {
            let margin = cases.pick(&[0, 1, 13, 40, 110, u32::MAX]);
            task.precision = ScanPrecision::Bound {
                slack: task.min_score.saturating_sub(margin),
                strip_width: cases.pick(&StripWidth::ALL),
            };
        }
        for ((task, bounds), wanted) in screens.iter().zip(scan(&screens)).zip(wanted.iter().cycle()) {
            for exact in wanted {
                let bound = bounds.iter().find(|bound| bound.0 == exact.0);
                assert!(bound >= Some(exact), "{bound:?} for {exact:?} on {level}, {:?}, {gaps:?}", task.precision);
            }
        }
    }
}

pub fn random_schemes_and_lengths_around_lanes_and_blocks(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(3);
    let engines = &suite.engines;
    for trial in suite.sampled(0..120) {
        let scheme = cases.scheme();
        let queries = [1 + trial % 9, 10 + trial].map(|length| cases.sequence(length));
        let count = cases.pick(&[1, 15, 16, 17, 33, 63, 64, 65, 128, 200]);
        let longest = cases.pick(&[5, 17, 49, 130]);
        let sequences: Vec<_> = (0..count).map(|index| cases.subject(&queries[1], 1 + index * 7 % longest)).collect();
        check(engines, &mut cases, &scheme, &queries, &sequences);
    }
}

pub fn queries_around_the_band(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(4);
    let engines = &suite.engines;
    for length in [2047, 2048, 2049, 4097] {
        let query = cases.sequence(length);
        let across = |index: usize| &query[(1990 + index % 50).min(length - 60)..][..60];
        let sequences: Vec<_> = (0..130).map(|index| cases.subject(across(index), 20 + index % 60)).collect();
        check(engines, &mut cases, &scheme("BLOSUM62", 11, 1), &[query.clone(), encode("MKW")], &sequences);
    }
}

pub fn every_score_around_each_overflow(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(5);
    let engines = &suite.engines;
    // Runs of W and then A, whose scores of 11 and 4 add up to every number from 30 on.
    let runs = |ws: usize, alanines: usize| encode(&("W".repeat(ws) + &"A".repeat(alanines)));
    let sequences: Vec<_> = (1..26).flat_map(|ws| (0..11).map(move |alanines| runs(ws, alanines))).collect();
    check(engines, &mut cases, &scheme("BLOSUM62", 11, 1), &[runs(30, 12)], &sequences);

    let steep = ScoringScheme {
        matrix: ScoreMatrix::uniform(127, -127, Alphabet::Protein).unwrap(),
        gaps: GapCosts { open: 0, extend: 1 },
    };
    let gapped = |ws: usize, gap: usize| [runs(100, gap), runs(ws - 100, 0)].concat();
    let sequences: Vec<_> =
        [257, 258, 259, 520].into_iter().flat_map(|ws| (0..70).map(move |gap| gapped(ws, gap))).collect();
    check(engines, &mut cases, &steep, &[runs(520, 0)], &sequences);
}

pub fn profiles_at_the_ends_of_the_screens_range_and_around_a_full_score_profile(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(33);
    let engines = &suite.engines;
    for (trial, (low, high)) in
        suite.sampled([(-40, 21), (-41, 21), (-40, 22), (-4, 3), (-127, 127)].into_iter().cycle().take(40).enumerate())
    {
        // Each row favours one letter, so prefixes of the query step through every overflow.
        let length = cases.pick(&[20, 40, 64, 130]) + trial % 3;
        let query = cases.sequence(length);
        let row = |&favoured: &u8| {
            let best = cases.pick(&[high, high, high - 1, 1, low]);
            std::array::from_fn(|letter| if letter == usize::from(favoured) { best } else { cases.rng.i8(low..=0) })
        };
        let profile = QueryProfile::from_rows(query.iter().map(row)).unwrap();
        let mut sequences = Vec::from_iter((1..=length).map(|end| query[..end].to_vec()));
        sequences.extend((1..70).map(|length| cases.subject(&query, length)));
        let gaps = GapCosts { open: cases.pick(&[0, 11, 24, 25]), extend: cases.pick(&[0, 1, 3, 4]) };
        check_profiles(engines, &mut cases, gaps, &[profile], &sequences);
    }
}

pub fn blocks_whose_max_score_passes_a_byte(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(72);
    let engines = &suite.engines;
    for (best, length) in
        suite.sampled([14, 15, 16, 21].into_iter().flat_map(|best| [15, 17, 31, 35].map(|length| (best, length))))
    {
        let matrix = ScoreMatrix::uniform(best, -40, Alphabet::Protein).unwrap();
        // Every subject scores high, so reaching any `min_score` takes the whole subject.
        let query = vec![encode("W")[0]; length];
        let sequences = Vec::from_iter((0..128).map(|_| [&query[..], &cases.sequence(2)].concat()));
        check(
            engines,
            &mut cases,
            &ScoringScheme { matrix, gaps: GapCosts { open: 11, extend: 1 } },
            &[query],
            &sequences,
        );
    }
}

pub fn long_subjects_with_a_homolog_across_every_cut(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(6);
    let engines = &suite.engines;
    for (open, extend, length) in [(11, 1, 70_000), (0, 1, 9000), (11, 0, 70_000)] {
        let query = cases.sequence(24);
        let mut sequences = vec![cases.subject(&query, length)];
        let background = cases.sequence(4200);
        for at in (1950..2250).step_by(3) {
            let mut subject = background.clone();
            subject[at..at + 12].copy_from_slice(&query[..12]);
            subject[at + 42..at + 54].copy_from_slice(&query[12..]);
            sequences.push(subject);
        }
        check(engines, &mut cases, &scheme("BLOSUM62", open, extend), &[query], &sequences);
    }
}

pub fn bounds_hold_for_every_gap_at_every_position_in_a_strip(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(8);
    let engines = &suite.engines;
    for (open, extend) in suite.sampled([(11, 1), (0, 1), (3, 0), (5, 3), (25, 4)]) {
        let (left, right) = (encode("WCHWC"), encode("YWFCW"));
        let spaced = |indent: usize, gap: usize, filler: &str| {
            [encode(&filler.repeat(indent)), left.clone(), encode(&filler.repeat(gap)), right.clone()].concat()
        };
        let queries: Vec<_> =
            (0..2).flat_map(|indent| [0, 1, 2, 3, 9, 30].map(|gap| spaced(indent, gap, "P"))).collect();
        let sequences: Vec<_> = (0..13)
            .flat_map(|indent| (0..32).map(move |gap| (indent, gap)))
            .map(|(indent, gap)| spaced(indent, gap, "L"))
            .collect();
        check(engines, &mut cases, &scheme("BLOSUM62", open, extend), &queries, &sequences);
    }
}

pub fn bounds_hold_when_the_whole_score_lies_in_the_part_left_out(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(9);
    let engines = &suite.engines;
    // A perfect match scores all that the skipped ends can add, wherever they start.
    let query = cases.sequence(150);
    for length in suite.sampled(100..125) {
        let mut sequences = Vec::new();
        for indent in 0..64 {
            sequences.push([cases.sequence(indent), query[150 - length + indent..].to_vec()].concat());
        }
        check(engines, &mut cases, &scheme("BLOSUM62", 11, 1), std::slice::from_ref(&query), &sequences);
    }
}

pub fn a_bundles_bound_holds_for_each_member(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(44);
    let mut checked = 0;
    let engines = &suite.engines;
    for trial in suite.sampled(0..60) {
        let scheme = cases.scheme();
        let query = cases.sequence(8 + 3 * trial);
        let profile = cases.profile(&scheme, &query);
        let count = cases.pick(&[6, 40, 160]);
        let database =
            &Database::from_residues(Alphabet::Protein, &cases.families(&query, count, 40 + 2 * trial)).unwrap();
        let Some(bundles) = database.bundles().filter(|_| can_screen_bundles(profile.as_slice())) else { continue };
        let score = |member: &BundleMember| {
            let subject = database.sequences().residues(member.sequence).unwrap();
            reference::row_scores(profile.as_slice(), scheme.gaps, subject).into_iter().fold(0, u32::max)
        };
        let count = bundles.sequences.count();
        let best = Vec::from_iter((0..count).map(|bundle| bundles.members(bundle).iter().map(score).fold(0, u32::max)));
        let recoded = profile.as_slice().for_letter_sets(bundles.letter_sets);
        let tasks = Vec::from_iter(StripWidth::ALL.into_iter().cycle().take(9).map(|strip_width| {
            let min_score = cases.pick(&best);
            let precision = ScanPrecision::Bound {
                slack: min_score.saturating_sub(cases.pick(&[0, 1, 13, 40, u32::MAX])),
                strip_width,
            };
            ScanTask { query: recoded.as_slice(), subjects: SubjectList::Range(0..count), min_score, precision }
        }));
        let context =
            ScanContext { sequences: bundles.sequences, gaps: scheme.gaps, control: &SearchControl::default() };
        for engine in engines {
            let level = engine.describe();
            for (task, bounds) in tasks.iter().zip(engine.scan(context, &tasks).unwrap()) {
                for (bundle, &best) in (0..).zip(&best).filter(|&(_, &best)| best >= task.min_score) {
                    let bound = bounds.iter().find(|bound| bound.segment.subject == bundle).map(|bound| bound.score);
                    assert!(
                        bound >= Some(best),
                        "trial {trial}: {bound:?} for {best} on {level}, {:?}",
                        task.precision
                    );
                    checked += 1;
                }
            }
        }
    }
    assert!(checked > 40 * suite.sampled(0..60).count() * engines.len() / 2, "{checked}");
}

/// A thread of a pool that waits for one job's subtasks steals other jobs, which may want the same engine.
pub fn scans_from_the_threads_of_a_pool_do_not_wait_for_themselves(suite: &EngineSuite) {
    let mut cases = CaseGenerator::new(51);
    let scheme = scheme("BLOSUM62", 11, 1);
    let sequences = Vec::from_iter((0..300).map(|_| cases.sequence(9)));
    let database = &Database::from_residues(Alphabet::Protein, &sequences).unwrap();
    let profile = scheme.matrix.query_profile(&sequences[0]);
    let context =
        ScanContext { sequences: database.sequences(), gaps: scheme.gaps, control: &SearchControl::default() };
    let subjects = SubjectList::List((0..300).map(|subject| context.sequences.whole_segment(subject)).collect());
    let tasks = &[ScanTask { query: profile.as_slice(), subjects, min_score: 20, precision: ScanPrecision::Exact }];
    let want = CpuEngine { level: SimdLevel::available()[0] }.scan(context, tasks).unwrap();
    for engine in &suite.engines {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(6).build().unwrap();
        assert!(pool.install(|| (0..60).into_par_iter().all(|_| engine.scan(context, tasks).unwrap() == want)));
    }
}
