//! Runs the engine suite and the self-test on each of the CPU's instruction sets, and checks how tight the screen is.

use super::cpu::CpuEngine;
use super::*;
use crate::database::Database;
use crate::sequence::Alphabet;
use crate::testing::engine_suite::EngineSuite;
use crate::testing::{CaseGenerator, scheme};

fn every_level() -> EngineSuite {
    let engines = SimdLevel::all_tunings().into_iter().map(|level| Box::new(CpuEngine { level }) as _).collect();
    EngineSuite { engines, share: None }
}

macro_rules! on_every_level {
    ($($test:ident,)*) => {$(
        #[test]
        fn $test() {
            crate::testing::engine_suite::$test(&every_level());
        }
    )*};
}

on_every_level! {
    random_schemes_and_lengths_around_lanes_and_blocks,
    queries_around_the_band,
    every_score_around_each_overflow,
    profiles_at_the_ends_of_the_screens_range_and_around_a_full_score_profile,
    blocks_whose_max_score_passes_a_byte,
    long_subjects_with_a_homolog_across_every_cut,
    bounds_hold_for_every_gap_at_every_position_in_a_strip,
    bounds_hold_when_the_whole_score_lies_in_the_part_left_out,
    a_bundles_bound_holds_for_each_member,
    scans_from_the_threads_of_a_pool_do_not_wait_for_themselves,
}

#[test]
fn every_level_passes_the_self_test() {
    for level in SimdLevel::all_tunings() {
        selftest::check_fully(&CpuEngine { level }).unwrap();
    }
}

#[test]
fn the_bound_is_near_the_score_for_unrelated_proteins() {
    let mut cases = CaseGenerator::new(10);
    let query = cases.sequence(200);
    let scheme = &scheme("BLOSUM62", 11, 1);
    let database =
        &Database::from_residues(Alphabet::Protein, &Vec::from_iter((0..256).map(|_| cases.sequence(200)))).unwrap();
    let profile = scheme.matrix.query_profile(&query);
    let total = |level, precision| {
        let task =
            ScanTask { query: profile.as_slice(), subjects: SubjectList::Range(0..256), min_score: 0, precision };
        let found = CpuEngine { level }.scan(
            ScanContext { sequences: database.sequences(), gaps: scheme.gaps, control: &SearchControl::default() },
            &[task],
        );
        found.unwrap()[0].iter().map(|scored| scored.score.min(255)).sum::<u32>()
    };
    for (index, level) in SimdLevel::all_tunings().into_iter().enumerate() {
        let [narrow, medium, wide] =
            StripWidth::ALL.map(|strip_width| total(level, ScanPrecision::Bound { slack: 0, strip_width }));
        assert!((1..256 * 25).contains(&(narrow - total(level, ScanPrecision::Exact))) && narrow < medium, "{level}");
        // AVX-512 with wide blocks uses the medium strip width in place of the wide one.
        let has_wide_blocks = index == 1 && level.vector_bytes() == 64;
        assert!(if has_wide_blocks { medium == wide } else { medium < wide }, "{level}");
    }
}
