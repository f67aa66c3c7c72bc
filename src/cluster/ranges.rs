//! Cuts the database into ranges of subjects, for `dispatch` to share the ranking of one pass among workers.

use std::ops::Range;

use swoop_core::internal::search::Search;
use swoop_core::internal::sequence::Query;

/// With more ranges than workers, fast workers can take more of them.
const RANGES_PER_WORKER: usize = 4;
/// A range has at least this many cells, some 10 ms of one core, or its messages would cost more than it saves.
const MIN_RANGE_CELLS: u64 = 1 << 28;
/// How often the last ranges are halved, so that the workers finish together.
const HALVINGS: usize = 2;

/// The ranges, in the order in which they are handed out.
///
/// Each worker's first range is near the longest query's length, where that query's homologs raise the cutoff early. Of
/// the rest, the ranges of short subjects are the cheapest, and come last.
pub fn ranges(search: &Search, pass: &[Query], workers: usize) -> Vec<Range<u32>> {
    let database = search.database();
    let max_count = (search.cells(pass, search.all_subjects()) / MIN_RANGE_CELLS).max(1) as usize;
    let count = (RANGES_PER_WORKER * workers).min(max_count);
    let mut ranges: Vec<_> =
        (0..count).rev().map(|index| database.shard_range(index, count)).filter(|range| !range.is_empty()).collect();
    let length = pass.iter().map(|query| query.residues.len()).max().unwrap_or(0);
    let nearest = ranges.partition_point(|range| database.length(range.start) > length);
    let first = workers.min(ranges.len());
    let end = (nearest + first.div_ceil(2)).clamp(first, ranges.len());
    ranges[..end].rotate_right(first);

    for _ in 0..HALVINGS {
        for range in ranges.split_off(ranges.len() - (workers - 1).min(ranges.len())) {
            let half = database.total_length(range.clone()) / 2;
            let is_past = |subject: u32| database.total_length(range.start..subject.max(range.start)) > half;
            let middle = database.first_where(is_past).min(range.end);
            let halves = [middle..range.end, range.start..middle];
            if halves.iter().all(|half| search.cells(pass, half.clone()) >= MIN_RANGE_CELLS) {
                ranges.extend(halves);
            } else {
                ranges.push(range);
            }
        }
    }
    ranges
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use swoop_core::internal::database::{Database, TranslationCache};
    use swoop_core::internal::sequence::{Alphabet, Sequence};

    #[test]
    fn ranges_cover_the_database_once_and_begin_near_the_query() {
        let sequences: Vec<_> = (1..=4000).map(|length| vec![0; length]).collect();
        let database = Arc::new(Database::from_residues(Alphabet::Protein, &sequences).unwrap());
        let search = Search::new(database, Default::default(), &TranslationCache::unlimited()).unwrap();
        for (length, workers) in [1, 300, 2000, 3999, 90_000].into_iter().flat_map(|a| [1, 2, 3, 5000].map(|b| (a, b)))
        {
            let mut ranges = ranges(&search, &[Sequence::new("q", vec![0; length]).into()], workers);
            let nearest = length.min(4000) as u32 - 1;
            assert!(ranges.iter().take(workers).any(|range| range.contains(&nearest)), "{length}, {workers}");
            ranges.sort_by_key(|range| range.start);
            assert!(ranges.into_iter().flatten().eq(search.all_subjects()), "{length}, {workers}");
        }
    }
}
