//! Checks pairwise alignment in every mode against the reference recurrence and the `bio` crate.

use bio::alignment::pairwise;

use super::*;
use crate::scoring::ScoringScheme;
use crate::sequence::{Alphabet, FramePair, decode};
use crate::testing::{CaseGenerator, encode, scheme};

fn alignment_score(alignment: &Alignment, scheme: &ScoringScheme) -> i32 {
    let gaps = alignment.cigar_runs().into_iter().filter(|run| run.1 != 'M');
    let pairs = alignment.query.chars().zip(alignment.subject.chars()).filter(|&(a, b)| a != '-' && b != '-');
    let matched: i32 =
        pairs.map(|(a, b)| encode(&format!("{a}{b}"))).map(|pair| scheme.matrix.score(pair[0], pair[1])).sum();
    matched - gaps.map(|(length, _)| scheme.gaps.open + length as i32 * scheme.gaps.extend).sum::<i32>()
}

/// Checks that the alignment is the same on every level, has the oracle's score, adds up to that score, and has
/// the right positions.
fn check(scheme: &ScoringScheme, mode: AlignMode, query: &[u8], subject: &[u8]) -> Alignment {
    let mut oracle =
        pairwise::Aligner::new(-scheme.gaps.first_letter(), -scheme.gaps.extend, |a, b| scheme.matrix.score(a, b));
    let want = match mode {
        AlignMode::Local => reference::score(scheme, query, subject) as i32,
        AlignMode::Global => oracle.global(query, subject).score,
        AlignMode::Semiglobal => oracle.semiglobal(query, subject).score,
        AlignMode::Edit => -(bio::alignment::distance::levenshtein(query, subject) as i32),
    };
    let case = format!("{mode:?}, {:?}, {} against {}", scheme.gaps, query.len(), subject.len());
    let profile = scheme.matrix.query_profile(query);
    let lengths = [query.len(), subject.len()];
    let input = AlignInput { frame_pair: FramePair::FORWARD, profile: profile.as_slice(), query, subject, lengths };
    let align_on = |level: SimdLevel| {
        let aligner =
            Aligner { level, gaps: scheme.gaps, mode, control: &SearchControl::default(), reports_progress: false };
        let path = aligner.align(profile.as_slice(), subject).unwrap();
        assert_eq!(
            (path.score, aligner.score(profile.as_slice(), subject).unwrap()),
            (want, want),
            "{case} on {level}"
        );
        input.alignment(&path, &scheme.matrix, Alphabet::Protein)
    };
    let alignments: Vec<_> = SimdLevel::available().into_iter().map(align_on).collect();
    let alignment = alignments[0].clone();
    assert!(alignments.iter().all(|other| *other == alignment), "{case}");
    assert_eq!(alignment_score(&alignment, scheme), want, "{case}");
    let letters =
        |residues: &[u8], start: u32, end: u32| decode(&residues[start.saturating_sub(1) as usize..end as usize]);
    assert_eq!(alignment.query.replace('-', ""), letters(query, alignment.query_start, alignment.query_end), "{case}");
    assert_eq!(
        alignment.subject.replace('-', ""),
        letters(subject, alignment.subject_start, alignment.subject_end),
        "{case}"
    );
    assert!(mode == AlignMode::Local || alignment.query_end as usize == query.len());
    alignment
}

#[test]
fn small_pairs_in_every_mode_and_scheme() {
    let mut cases = CaseGenerator::new(11);
    for trial in 0..900 {
        let mut scheme = cases.scheme();
        scheme.gaps.open = scheme.gaps.open.min(40_000);
        let query = cases.sequence(1 + trial % 131);
        let subject = cases.subject(&query, 1 + trial % 97);
        for mode in [AlignMode::Local, AlignMode::Global, AlignMode::Semiglobal] {
            check(&scheme, mode, &query, &subject);
        }
        check(&ScoringScheme::edit_distance(), AlignMode::Edit, &query, &subject);
    }
}

#[test]
fn pairs_around_tile_and_block_edges() {
    let mut cases = CaseGenerator::new(12);
    let sizes = [(1024, 1025), (1025, 1023), (2049, 2100), (3, 9000), (9000, 40), (130, 8193), (1500, 1500)];
    for (trial, (rows, columns)) in sizes.into_iter().cycle().take(21).enumerate() {
        let mut scheme = cases.scheme();
        scheme.gaps.extend = scheme.gaps.extend.min(128);
        let query = cases.sequence(rows);
        let subject = cases.subject(&query, columns);
        check(&scheme, [AlignMode::Local, AlignMode::Global, AlignMode::Semiglobal][trial % 3], &query, &subject);
    }
    for (rows, columns) in [(4096, 4097), (4225, 300), (300, 33_000)] {
        let query = cases.sequence(rows);
        check(&ScoringScheme::edit_distance(), AlignMode::Edit, &query, &cases.subject(&query, columns));
    }
}

#[test]
fn gaps_that_cross_whole_tiles_in_both_directions() {
    let mut cases = CaseGenerator::new(13);
    let (start, end) = (cases.sequence(1000), cases.sequence(700));
    let (short, long) = ([&start[..], &end].concat(), [start, encode(&"*".repeat(1300)), end].concat());
    for (query, subject) in [(&short, &long), (&long, &short)] {
        assert!(check(&scheme("BLOSUM62", 11, 1), AlignMode::Local, query, subject).counts.gaps >= 1290);
    }
}

#[test]
fn a_gap_may_follow_a_gap() {
    let scheme = ScoringScheme {
        matrix: crate::scoring::ScoreMatrix::uniform(10, -50, Alphabet::Protein).unwrap(),
        ..scheme("BLOSUM62", 2, 1)
    };
    let alignment = check(&scheme, AlignMode::Local, &encode("WCHAYFM"), &encode("WCHKKYFM"));
    assert_eq!((alignment.cigar(), alignment.btop()), ("3M2D1I3M".into(), "3-K-KA-3".into()));
}

#[test]
fn of_equal_alignments_the_first_in_the_subject_and_then_in_the_query_wins() {
    for spacer in [30, 1500] {
        let query = encode(&["FYWM", "MWYF", "MWYF"].join(&"P".repeat(spacer)));
        let subject = encode(&["", "MWYF", "FYWM", "MWYF"].join(&"L".repeat(spacer)));
        let alignment = check(&scheme("PAM30", 90, 10), AlignMode::Local, &query, &subject);
        assert!(alignment.subject_end as usize <= spacer + 4 && alignment.query_end as usize == spacer + 8);
    }
}
