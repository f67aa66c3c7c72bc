//! The sizes at which a search changes its method, or reaches a limit.
//!
//! They are a value so that tests can lower them, and reach with a small input what otherwise takes a large one.

/// The size thresholds of a search. Only `max_words` can change a result, by refusing the search.
#[derive(Clone, Copy, Debug)]
pub struct SizeThresholds {
    /// The query rows for each CPU thread from which a pass screens the database's bundles. With fewer, bundles save
    /// less time than it takes to partition the subjects and to read the bundles.
    pub bundle_rows_per_thread: usize,
    /// The query rows from which a pass sends a GPU partitions that it cannot keep. The computing then hides the copy.
    pub streamed_bundle_rows: usize,
    /// About the rows of all the query bundles that are screened at one time.
    pub query_bundle_rows: usize,
    /// How many of the longest query bundles an all-against-all search screens first. As subjects they differ most in
    /// length, so they would leave lanes empty in every later scan.
    pub longest_bundles_first: usize,
    /// The most bounds that the symmetry cache holds, at 8 bytes each.
    pub max_pending_bounds: usize,
    /// The most words that one query may share with one subject.
    pub max_words: usize,
    /// The length from which a prepared DNA query is kept between result chunks. Preparing it for each chunk would
    /// take longer than the chunks do.
    pub cached_query_length: usize,
}

impl Default for SizeThresholds {
    fn default() -> Self {
        Self {
            bundle_rows_per_thread: 20,
            streamed_bundle_rows: 8000,
            query_bundle_rows: 16 << 10,
            longest_bundles_first: 160,
            max_pending_bounds: 16 << 20,
            max_words: 1 << 22,
            cached_query_length: 64 << 10,
        }
    }
}
