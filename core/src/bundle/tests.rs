//! Tests of which sequences are bundled, and of the codes that stand for their letters.

use swoop_simd::{LETTERS, PAD};

use super::*;
use crate::testing::{CaseGenerator, encode};

fn slices(sequences: &[Vec<u8>]) -> Vec<&[u8]> {
    sequences.iter().map(Vec::as_slice).collect()
}

fn bundles_of(sequences: &[Vec<u8>]) -> Vec<Bundle> {
    find_bundles(&slices(sequences))
}

fn random_protein(cases: &mut CaseGenerator, length: usize) -> Vec<u8> {
    let letters = encode("ACDEFGHIKLMNPQRSTVWY");
    (0..length).map(|_| cases.pick(&letters)).collect()
}

#[test]
fn near_copies_and_fragments_are_bundled_and_unrelated_sequences_are_not() {
    let mut cases = CaseGenerator::new(40);
    let (source, unrelated) = (random_protein(&mut cases, 300), random_protein(&mut cases, 300));
    let mut changed = source[..280].to_vec();
    changed.iter_mut().step_by(40).for_each(|letter| *letter = (*letter + 1) % 26);
    let members = [(1, 20), (2, 0), (3, 100)].map(|(sequence, offset)| BundleMember { sequence, offset }).to_vec();
    let sequences = [unrelated, source[20..].to_vec(), changed, source[100..250].to_vec(), encode("MKW")];
    assert_eq!(bundles_of(&sequences), [Bundle { span: 300, members }]);
}

#[test]
fn no_bundle_is_longer_than_the_limit() {
    let source = random_protein(&mut CaseGenerator::new(41), MAX_SPAN + 1);
    let spans = |sequences: [&[u8]; 2]| {
        Vec::from_iter(bundles_of(&sequences.map(<[u8]>::to_vec)).iter().map(|bundle| bundle.span))
    };
    assert_eq!(spans([&source[..MAX_SPAN], &source[1..MAX_SPAN]]), [MAX_SPAN]);
    assert!(spans([&source[..MAX_SPAN], &source[1..]]).is_empty());
    assert!(spans([&source, &source[1..]]).is_empty());
}

#[test]
fn codes_hold_every_letter_of_every_member_on_any_number_of_threads() {
    let mut cases = CaseGenerator::new(42);
    let sequences = cases.families(&[0], 600, 300);
    let on_threads = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| bundles_of(&sequences))
    };
    let bundles = on_threads(1);
    assert!(bundles.len() > 200 && bundles == on_threads(5) && bundles.is_sorted_by_key(|bundle| bundle.span));
    let mut is_bundled = vec![false; sequences.len()];
    for bundle in &bundles {
        let codes = bundle.codes(&slices(&sequences));
        let mut depths = vec![0; bundle.span];
        for &BundleMember { sequence, offset } in &bundle.members {
            assert!(!std::mem::replace(&mut is_bundled[sequence as usize], true));
            for (&letter, column) in sequences[sequence as usize].iter().zip(offset as usize..) {
                assert!(codes[2 * column..][..2].iter().any(|&code| LETTER_SETS[usize::from(code)] >> letter & 1 == 1));
                depths[column] += 1;
            }
        }
        assert!(!depths.contains(&0));
    }
}

#[test]
fn any_letters_have_a_cover_and_two_amino_acids_have_their_own() {
    let covers = letter_sets::covers();
    let mut cases = CaseGenerator::new(43);
    let covered =
        |letters: u32| covers.best_cover(letters).iter().fold(0, |all, &code| all | LETTER_SETS[usize::from(code)]);
    for _ in 0..100_000 {
        let letters = (0..cases.rng.u8(1..7)).fold(0, |all, _| all | 1 << cases.rng.usize(..LETTERS));
        assert_eq!(covered(letters) & letters, letters);
    }
    let pair = encode("WG").iter().fold(0, |all, letter| all | 1 << letter);
    assert_eq!((covered(pair), LETTER_SETS[usize::from(PAD)]), (pair, 0));
}
