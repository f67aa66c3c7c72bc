//! Tests of masks, the correction for composition and PSSM building, against their definitions and published values.

use super::score_distribution::ScoreDistribution;
use super::score_rows::{BACKGROUND, acid, amino_acid_scores};
use super::*;
use crate::scoring::ScoreMatrix;
use crate::sequence::msa::{AlignedSequence, Msa};
use crate::sequence::pssm::{self, AMINO_ACIDS, PssmRowScores};
use crate::sequence::{Alphabet, Query, Sequence, code};
use crate::testing::{CaseGenerator, encode};

fn blosum() -> ScoreMatrix {
    ScoreMatrix::named("BLOSUM62").unwrap()
}

fn scores(query: &Query) -> Vec<PssmRowScores> {
    query.positions().unwrap().iter().map(|position| position.scores).collect()
}

fn pssm_scores(query: &[u8], homologs: &[Vec<u8>]) -> Vec<PssmRowScores> {
    let aligned = homologs.iter().map(|letters| AlignedSequence { start: 0, letters: letters.clone() }).collect();
    scores(&PssmBuilder::new(&blosum()).unwrap().build(Msa { query: Sequence::new("q", query.to_vec()), aligned }))
}

fn mutate(cases: &mut CaseGenerator, query: &[u8], every: u8) -> Vec<u8> {
    query.iter().map(|&letter| if cases.rng.u8(..every) == 0 { cases.pick(&AMINO_ACIDS) } else { letter }).collect()
}

#[test]
fn blosum62_has_its_published_ungapped_parameters() {
    let [k, lambda, _] = ScoreDistribution::of_matrix(&blosum()).karlin_parameters().unwrap();
    assert_eq!(format!("{k:.3} {lambda:.4}"), "0.134 0.3176");
    assert!(PssmBuilder::new(&ScoreMatrix::uniform(30, -1, Alphabet::Protein).unwrap()).is_err());
}

#[test]
fn a_written_pssm_is_read_with_the_same_scores_for_every_letter() {
    let mut cases = CaseGenerator::new(34);
    for trial in 0..200 {
        let matrix = cases.scheme().matrix;
        let mut query = Query::from(Sequence::new("q", cases.sequence(1 + trial)));
        query.lowercase = (0..=trial).map(|_| cases.rng.u8(..4) == 0).collect();
        let mask = cases.pick(&[None, Some(MaskSource::LowComplexity), Some(MaskSource::Lowercase)]);
        let builder = ProfileBuilder { matrix, alphabet: Alphabet::Protein, mask, composition: cases.rng.bool() };
        let read = &pssm::read(&builder.format_pssm(&query, None)).unwrap()[0];
        let [want, got] = [
            builder.build((&query).into()),
            ProfileBuilder { mask: None, composition: false, ..builder }.build(read.into()),
        ];
        let cells = |query_profile: &swoop_simd::QueryProfile| {
            Vec::from_iter(
                (0..=trial)
                    .map(|row| (0..27).map(|letter| query_profile.as_slice().score(row, letter)).collect::<Vec<_>>()),
            )
        };
        assert_eq!(cells(&got), cells(&want), "trial {trial}");
    }
}

#[test]
fn the_correction_is_its_formula() {
    let mut cases = CaseGenerator { letters: AMINO_ACIDS.to_vec(), ..CaseGenerator::new(39) };
    let matrix = blosum();
    let builder = ProfileBuilder { matrix: matrix.clone(), alphabet: Alphabet::Protein, mask: None, composition: true };
    for length in [1, 2, 20, 21, 22, 41, 42, 2000] {
        let query = Query::from(Sequence::new("q", cases.sequence(length)));
        let query_profile = builder.build((&query).into());
        for (row, &letter) in query.residues.iter().enumerate() {
            let near = Vec::from_iter((0..length).filter(|other| other.abs_diff(row) <= 20));
            let local: i32 = near
                .iter()
                .filter(|&&other| other != row)
                .map(|&other| matrix.score(letter, query.residues[other]))
                .sum();
            let random: f64 = AMINO_ACIDS
                .iter()
                .zip(BACKGROUND)
                .map(|(&acid, frequency)| frequency * f64::from(matrix.score(letter, acid)))
                .sum();
            let shift = (random - f64::from(local) / near.len() as f64).round() as i32;
            assert!(
                AMINO_ACIDS
                    .iter()
                    .all(|&acid| query_profile.as_slice().score(row, acid) == matrix.score(letter, acid) + shift)
            );
        }
    }
}

#[test]
fn a_bias_that_only_the_hits_have_is_corrected_too() {
    let mut cases = CaseGenerator::new(40);
    let query = Vec::from_iter((0..100).map(|_| cases.pick(&AMINO_ACIDS)));
    let rich = |&letter: &u8| if cases.rng.u8(..3) > 0 { code(b'Q') } else { letter };
    let aligned = query
        .repeat(40)
        .iter()
        .map(rich)
        .collect::<Vec<_>>()
        .chunks(100)
        .map(|letters| AlignedSequence { start: 0, letters: letters.to_vec() })
        .collect();
    let pssm_query = PssmBuilder::new(&blosum()).unwrap().build(Msa { query: Sequence::new("q", query), aligned });
    let against_poly_q = |composition| {
        let query_profile = ProfileBuilder { matrix: blosum(), alphabet: Alphabet::Protein, mask: None, composition }
            .build((&pssm_query).into());
        (0..100).map(|row| query_profile.as_slice().score(row, code(b'Q'))).sum::<i32>()
    };
    assert!(against_poly_q(true) + 100 <= against_poly_q(false), "{}", against_poly_q(true));
}

#[test]
fn dust_masks_what_its_definition_says() {
    let mut cases = CaseGenerator { letters: encode("AAACGTTT"), ..CaseGenerator::new(35) };
    let mut masked = 0;
    for trial in 0..40 {
        let letters = cases.sequence(3 * trial);
        let score = |interval: &[u8]| {
            let pairs = interval
                .windows(3)
                .enumerate()
                .map(|(at, triplet)| interval.windows(3).take(at).filter(|&other| other == triplet).count());
            pairs.sum::<usize>() as f64 / (interval.len() - 3) as f64
        };
        let intervals = (4..=64).flat_map(|length| {
            letters.windows(length).enumerate().map(move |(start, interval)| (start, start + length, score(interval)))
        });
        let high = Vec::from_iter(intervals.filter(|interval| interval.2 > 2.0));
        let mut want = vec![false; letters.len()];
        for &(start, end, score) in &high {
            if !high.iter().any(|inner| inner.0 >= start && inner.1 <= end && inner.2 > score) {
                want[start..end].fill(true);
            }
        }
        assert_eq!(dust::mask(&letters), want, "trial {trial}");
        masked += usize::from(want.contains(&true));
    }
    assert!(masked > 5);
}

#[test]
fn a_lone_query_keeps_the_matrix_and_copies_add_nothing() {
    let mut cases = CaseGenerator::new(36);
    let query = cases.sequence(150);
    let plain = Vec::from_iter(query.iter().map(|&letter| amino_acid_scores(&blosum(), letter)));
    assert_eq!(
        (pssm_scores(&query, &[]), pssm_scores(&query, &vec![query.clone(); 9])),
        (plain.clone(), plain.clone())
    );
    let homologs = [2, 2, 3].map(|every| mutate(&mut cases, &query, every));
    assert_eq!(
        pssm_scores(&query, &homologs),
        pssm_scores(&query, &[&homologs[..], &homologs, &homologs[..1]].concat())
    );
    assert_ne!(pssm_scores(&query, &homologs), plain);
}

#[test]
fn a_pssm_learns_what_is_conserved_and_keeps_the_matrixs_lambda() {
    let mut cases = CaseGenerator::new(37);
    let query = Vec::from_iter((0..200).map(|_| cases.pick(&AMINO_ACIDS)));
    let query = [encode("AA"), query].concat();
    let lysine = acid(code(b'K')).unwrap();
    let alanine = acid(code(b'A')).unwrap();
    for count in [3, 30, 300] {
        let homologs = Vec::from_iter((0..count).map(|_| [encode("AK"), mutate(&mut cases, &query[2..], 2)].concat()));
        let rows = pssm_scores(&query, &homologs);
        assert!(rows[0][alanine] >= 4 && rows[0][lysine] < 0 && rows[1][lysine] > rows[1][alanine], "{:?}", &rows[..2]);
        let lambda = ScoreDistribution::new(rows.into_iter().map(|scores| (1.0, scores))).lambda().unwrap();
        assert!((lambda - 0.3176).abs() < 0.005, "{lambda}");
    }
}

#[test]
fn many_close_homologs_do_not_outweigh_a_few_distant_ones() {
    let mut cases = CaseGenerator::new(38);
    let query = Vec::from_iter((0..200).map(|_| cases.pick(&AMINO_ACIDS)));
    let mut homologs = Vec::from_iter((0..200).map(|_| mutate(&mut cases, &query, 12)));
    homologs.extend((0..4).map(|_| mutate(&mut cases, &query, 1)));
    for (index, homolog) in homologs.iter_mut().enumerate() {
        homolog[100] = code(if index < 200 { b'D' } else { b'W' });
    }
    let aligned = homologs.into_iter().map(|letters| AlignedSequence { start: 0, letters }).collect();
    let pssm_query = PssmBuilder::new(&blosum()).unwrap().build(Msa { query: Sequence::new("q", query), aligned });
    // Without weights, the four distant homologs would give W only 2%.
    assert!(pssm_query.positions().unwrap()[100].percentages[acid(code(b'W')).unwrap()] > 8);
}
