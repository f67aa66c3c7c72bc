//! Checks secondary HSPs against a plain Waterman-Eggert matrix.

use std::collections::HashSet;

use swoop_simd::{GapCosts, ProfileSlice, SimdLevel};

use super::*;
use crate::pair::path::AlignOp;
use crate::pair::{AlignMode, TILE_SIDE};
use crate::sequence::{Frame, FramePair, reverse_complement};
use crate::testing::{CaseGenerator, encode, scheme};
use crate::threads::SearchControl;

type CellSet = HashSet<(usize, usize)>;

/// Waterman and Eggert, written plainly: the whole matrix again, without the forbidden cells.
fn reference_alignment(
    query: ProfileSlice,
    GapCosts { open, extend }: GapCosts,
    subject: &[u8],
    forbidden: &CellSet,
) -> AlignmentPath {
    let mut is_forbidden = vec![vec![false; subject.len()]; query.len()];
    forbidden.iter().for_each(|&(row, column)| is_forbidden[row][column] = true);
    let (mut h, mut f) = (vec![vec![0; subject.len() + 1]; query.len() + 1], vec![-open; subject.len() + 1]);
    let paired = |h: &[Vec<i32>], i: usize, j: usize| {
        (!is_forbidden[i - 1][j - 1]).then(|| h[i - 1][j - 1] + query.score(i - 1, subject[j - 1]))
    };
    let mut end = (Reverse(0), 0, 0);
    for i in 1..=query.len() {
        let mut e = -open;
        for j in 1..=subject.len() {
            (e, f[j]) = (e.max(h[i][j - 1] - open) - extend, f[j].max(h[i - 1][j] - open) - extend);
            h[i][j] = paired(&h, i, j).unwrap_or(0).max(e).max(f[j]).max(0);
            end = end.min((Reverse(h[i][j]), j, i));
        }
    }
    let (Reverse(score), mut j, mut i) = end;
    let mut ops = Vec::new();
    while h[i][j] > 0 {
        let ways = (1..).flat_map(|length| [(AlignOp::Deletion, 0, length), (AlignOp::Insertion, length, 0)]);
        let fits = |&(_, up, left): &(AlignOp, usize, usize)| {
            up <= i && left <= j && h[i - up][j - left] - open - (up + left) as i32 * extend == h[i][j]
        };
        let (op, up, left) =
            if paired(&h, i, j) == Some(h[i][j]) { (AlignOp::Pair, 1, 1) } else { { ways }.find(fits).unwrap() };
        ops.extend(vec![op; up.max(left)]);
        (i, j) = (i - up, j - left);
    }
    ops.reverse();
    AlignmentPath { score, start: (i, j), ops }
}

fn pairs(path: &AlignmentPath) -> impl Iterator<Item = (usize, usize)> {
    path.diagonal_runs().flat_map(|run| (0..run.length).map(move |step| (run.row + step, run.column + step)))
}

fn path_score(path: &AlignmentPath, query: ProfileSlice, gaps: GapCosts, subject: &[u8]) -> i32 {
    let in_gaps = path.ops.chunk_by(AlignOp::eq).filter(|ops| ops[0] != AlignOp::Pair);
    let matched: i32 = pairs(path).map(|(row, column)| query.score(row, subject[column])).sum();
    matched - in_gaps.map(|ops| gaps.open + ops.len() as i32 * gaps.extend).sum::<i32>()
}

/// Random letters with homologs of parts of the query, some of them side by side.
fn with_copies(cases: &mut CaseGenerator, query: &[u8], length: usize) -> Vec<u8> {
    let mut subject = Vec::new();
    while subject.len() < length {
        let part_length = cases.rng.usize(1..=(length - subject.len()).min(query.len() * 3 / 2));
        subject.extend(cases.subject(query, part_length));
    }
    subject
}

fn aligner(level: SimdLevel, gaps: GapCosts, control: &SearchControl) -> Aligner<'_> {
    Aligner { level, gaps, mode: AlignMode::Local, control, reports_progress: false }
}

#[test]
fn each_waterman_eggert_alignment_is_the_best_left_around_tile_and_block_edges() {
    let mut cases = CaseGenerator::new(21);
    let control = SearchControl::default();
    let sizes = [(33, 65), (130, 1025), (1025, 90), (1024, 1100), (60, 4200), (1300, 2100), (2100, 1300), (7, 9)];
    for (trial, (rows, columns)) in sizes.into_iter().cycle().take(16).enumerate() {
        let mut scheme = cases.scheme();
        scheme.gaps.extend = scheme.gaps.extend.min(128);
        let query = cases.sequence(rows);
        let subject = with_copies(&mut cases, &query, columns);
        let profile = cases.profile(&scheme, &query);
        let aligners =
            Vec::from_iter(SimdLevel::available().into_iter().map(|level| aligner(level, scheme.gaps, &control)));
        let matrix = |(index, aligner)| {
            WatermanEggertMatrix::new(
                aligner,
                profile.as_slice(),
                subject[..].into(),
                TILE_SIDE << ((trial / 8 + index) % 2),
            )
        };
        let mut matrices = Vec::from_iter(aligners.iter().enumerate().map(matrix));
        let mut forbidden = CellSet::new();
        for rank in 0..if rows * columns < 1 << 18 { 20 } else { 5 } {
            let want = reference_alignment(profile.as_slice(), scheme.gaps, &subject, &forbidden);
            let case = format!("trial {trial}, rank {rank}");
            assert!(matrices.iter_mut().all(|matrix| matrix.best_score().unwrap() == want.score), "{case}");
            let paths = Vec::from_iter(matrices.iter_mut().map(|matrix| matrix.next_alignment(false).unwrap()));
            assert!(paths.iter().all(|path| *path == paths[0]), "{case}");
            let end = |path: &AlignmentPath| (path.score, path.spans().map(|span| span.end));
            assert_eq!(end(&paths[0]), end(&want), "{case}");
            assert_eq!(path_score(&paths[0], profile.as_slice(), scheme.gaps, &subject), want.score, "{case}");
            assert!(pairs(&paths[0]).all(|pair| forbidden.insert(pair)), "{case}");
        }
    }
}

fn both_strands<'a>(profile: ProfileSlice<'a>, query: &'a [u8], subject: &'a [u8]) -> [AlignInput<'a>; 2] {
    let lengths = [query.len(), subject.len()];
    let frame_pairs = [FramePair::FORWARD, FramePair { subject: Frame::REVERSE, ..FramePair::FORWARD }];
    frame_pairs.map(|frame_pair| AlignInput { frame_pair, profile, query, subject, lengths })
}

/// Each input's segments of this length that reach `min_score`, as an engine gives them.
fn scored_ranges(aligner: &Aligner, inputs: &[AlignInput], min_score: i32, length: usize) -> Vec<ScoredColumns> {
    let mut scored_ranges = Vec::new();
    for (input_index, input) in inputs.iter().enumerate() {
        let whole = crate::database::Segment { subject: 0, start: 0, end: input.subject.len() as u32 };
        for columns in whole
            .split(input.profile.max_span(aligner.gaps), length)
            .map(|segment| segment.start as usize..segment.end as usize)
        {
            let score = aligner.score(input.profile, &input.letters(columns.clone())).unwrap();
            scored_ranges.extend((score >= min_score).then_some(ScoredColumns { input: input_index, columns, score }));
        }
    }
    scored_ranges
}

#[test]
fn both_strands_are_merged_split_and_culled_as_by_the_reference() {
    let mut cases = CaseGenerator { letters: encode("ACGT"), ..CaseGenerator::new(22) };
    let control = SearchControl::default();
    let mut reported = 0;
    for trial in 0..300 {
        let scheme = cases.scheme();
        let query = cases.sequence(5 + trial % 40);
        let minus = reverse_complement(&with_copies(&mut cases, &query, 1 + trial % 50));
        let subject = [with_copies(&mut cases, &query, 30), minus].concat();
        let profile = cases.profile(&scheme, &query);
        let inputs = both_strands(profile.as_slice(), &query, &subject);
        let gaps = scheme.gaps;
        let unit = profile.as_slice().unique_rows.max_entry().max(1);
        let min_score = cases.pick(&[3, 5, 8]) * unit;
        let max_hsps = cases.pick(&[1, 2, 5, usize::MAX]);
        let split_drop = cases.pick(&[None, None, Some(0), Some(2 * unit as u32)]);

        let mut all = Vec::new();
        for (input_index, input) in inputs.iter().enumerate() {
            let letters = input.letters(0..subject.len());
            let mut forbidden = CellSet::new();
            while let Some(mut path) = Some(reference_alignment(profile.as_slice(), gaps, &letters, &forbidden))
                .filter(|path| path.score >= min_score)
            {
                if split_drop.is_some() && gaps.open == 0 {
                    path.join_gaps(profile.as_slice(), &letters, |row, column| !forbidden.contains(&(row, column)));
                }
                assert_eq!(path_score(&path, profile.as_slice(), gaps, &letters), path.score);
                assert!(pairs(&path).all(|pair| forbidden.insert(pair)));
                let fragments =
                    split_drop.map_or(vec![path.clone()], |drop| path.split(profile.as_slice(), &letters, gaps, drop));
                assert!(
                    fragments
                        .iter()
                        .all(|fragment| path_score(fragment, profile.as_slice(), gaps, &letters) == fragment.score)
                );
                all.extend(fragments.into_iter().map(|fragment| (path.score, input_index, fragment)));
            }
        }
        all.sort_by_key(|(whole, _, fragment)| Reverse((fragment.score, *whole)));
        let mut want: Vec<(usize, AlignmentPath)> = Vec::new();
        for (_, input_index, path) in all {
            let is_inside = |(other, better): &(usize, AlignmentPath)| {
                let coordinates =
                    inputs[input_index].coordinates(&path).into_iter().zip(inputs[*other].coordinates(better));
                { coordinates }.all(|((a, b), (c, d))| c.min(d) <= a.min(b) && a.max(b) <= c.max(d))
            };
            if want.is_empty() || (want.len() < max_hsps && path.score >= min_score && !want.iter().any(is_inside)) {
                want.push((input_index, path));
            }
        }

        let aligner = &aligner(cases.pick(&SimdLevel::available()), gaps, &control);
        let finder = HspFinder { aligner, inputs: &inputs, min_scores: &[min_score; 2], max_hsps, split_drop };
        let found = finder.find(scored_ranges(aligner, &inputs, min_score, usize::MAX)).unwrap();
        assert_eq!((&found.paths, found.is_truncated), (&want, false), "trial {trial}");
        reported += want.len();
    }
    assert!(reported > 500, "{reported}");
}

#[test]
fn how_a_long_subject_is_cut_changes_nothing() {
    let mut cases = CaseGenerator { letters: encode("ACGT"), ..CaseGenerator::new(23) };
    let control = SearchControl::default();
    for (open, extend) in [(5, 2), (0, 2), (0, 3), (2, 1)] {
        let matrix = crate::scoring::ScoreMatrix::uniform(1, -5, crate::sequence::Alphabet::Dna).unwrap();
        let query = cases.sequence(150);
        let mut subject = Vec::new();
        for copy in 0..40 {
            // Many copies lie across the edge of a tile.
            let spacer =
                (subject.len() + 1).next_multiple_of(TILE_SIDE) + cases.pick(&[950, 950, 3000]) - subject.len();
            subject.extend([cases.sequence(spacer), cases.homolog(&query)].concat());
            subject = if copy == 20 { reverse_complement(&subject) } else { subject };
        }
        let profile = matrix.query_profile(&query);
        let aligner = &aligner(SimdLevel::available()[0], GapCosts { open, extend }, &control);
        let inputs = both_strands(profile.as_slice(), &query, &subject);
        let finder =
            HspFinder { aligner, inputs: &inputs, min_scores: &[30; 2], max_hsps: usize::MAX, split_drop: None };
        let [whole, others @ ..] = [usize::MAX, 700, 5000]
            .map(|length| finder.find(scored_ranges(aligner, &inputs, 30, length)).unwrap().paths);
        assert!(whole.len() > 15 && others.iter().all(|paths| *paths == whole));
        assert_eq!(inputs[whole[0].0].align(aligner, 0..subject.len()).unwrap(), whole[0].1);
    }
}

#[test]
fn a_fragment_ends_at_its_best_once_the_score_has_fallen_too_far() {
    let scheme = scheme("BLOSUM62", 11, 1);
    let control = SearchControl::default();
    // 55, a gap of 20, 44, two mismatches of 4, and 33.
    let (query, subject) = (encode("WWWWWWWWWDDWWW"), encode("WWWWWPPPPPPPPPWWWWLLWWW"));
    let profile = scheme.matrix.query_profile(&query);
    let path = aligner(SimdLevel::available()[0], scheme.gaps, &control).align(profile.as_slice(), &subject).unwrap();
    let split = |drop| {
        Vec::from_iter(
            path.split(profile.as_slice(), &subject, scheme.gaps, drop)
                .iter()
                .map(|fragment| (fragment.score, fragment.start)),
        )
    };
    assert_eq!(split(20), [(104, (0, 0))]);
    assert_eq!(split(19), [(55, (0, 0)), (69, (5, 14))]);
    assert_eq!(split(8), split(19));
    assert_eq!(split(7), [(55, (0, 0)), (44, (5, 14)), (33, (11, 20))]);
}
