//! The public API's options. Each setter goes through the parser of the HTTP parameter of the same name.

use std::fmt::Display;

use crate::error::{Error, Result};
use crate::options::{self, OptionGroup};

/// Options that are being set one by one, or the error from the first that was wrong.
#[derive(Clone, Debug)]
struct PendingOptions<T>(Result<T>);

impl<T: OptionGroup> PendingOptions<T> {
    fn set(self, name: &str, value: impl Display) -> Self {
        Self(self.0.and_then(|mut options| match options.set(name, &value.to_string()) {
            Some(Ok(())) => Ok(options),
            Some(Err(cause)) => Err(Error::usage(cause).context(format_args!("option {name}"))),
            None => Err(Error::usage(format!("there is no option {name:.80}"))),
        }))
    }
}

/// The options of a search. The defaults are those of `swoop search`: the 25 best hits with their alignments, under
/// BLOSUM62 with gaps of 11 + k for proteins, and +2/−3 with gaps of 5 + 2k for DNA.
///
/// No setter fails. A wrong name or value is reported by [`Searcher::new`](crate::Searcher::new).
///
/// ```
/// let options = swoop_core::SearchOptions::new().top(500).evalue(1e-5).composition(true).set("translate", "query");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SearchOptions(PendingOptions<options::SearchOptions>);

impl Default for SearchOptions {
    fn default() -> Self {
        Self::from_inner(options::SearchOptions { alignments: true, ..Default::default() })
    }
}

impl SearchOptions {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps at most so many hits for each query. For no limit, use `set("top", "all")`.
    pub fn top(self, hits: u32) -> Self {
        self.set("top", hits)
    }

    /// Keeps only the hits with at most this E-value.
    pub fn evalue(self, max_evalue: f64) -> Self {
        self.set("evalue", max_evalue)
    }

    /// Corrects the scores for the query's local composition, so that a small E-value means homology.
    pub fn composition(self, corrects: bool) -> Self {
        self.set("composition", corrects)
    }

    /// Scores with a built-in matrix: BLOSUM45, 50, 62, 80 or 90, or PAM30, 70 or 250. The gap costs default to
    /// BLAST's for that matrix.
    pub fn matrix(self, name: &str) -> Self {
        self.set("matrix", name)
    }

    /// Makes a gap of k letters cost `open + k × extend`.
    pub fn gap_costs(self, open: u32, extend: u32) -> Self {
        self.set("gap-open", open).set("gap-extend", extend)
    }

    /// Whether each HSP gets its [`Alignment`](crate::Alignment). A search is faster without.
    pub fn alignments(self, alignments: bool) -> Self {
        Self(PendingOptions(self.0.0.map(|options| options::SearchOptions { alignments, ..options })))
    }

    /// Sets an option by the name of its flag in `swoop search`, without the dashes in front. These are the names:
    ///
    /// | For | Names |
    /// |---|---|
    /// | Hits | `top`, `min-score`, `evalue`, `dbsize`, `strand`, `max-hsps`, `split-drop`, `require-word` |
    /// | Scoring | `matrix`, `matrix-text`, `match`, `mismatch`, `gap-open`, `gap-extend` |
    /// | Position-specific scores | `composition`, `mask`, `soft-mask`, `iterations`, `inclusion-evalue` |
    /// | Translation | `translate`, `query-gencode`, `db-gencode` |
    /// | Records | `ids`, `taxids`, `exclude-ids`, `exclude-taxids` |
    /// | Others | `alphabet`, `no-screen` |
    ///
    /// A switch takes `true` or `false`. No value names a file: a list is given as its entries, separated by commas
    /// or white space, and `matrix-text` takes the text of a matrix file. Setting a list again adds to it, and setting
    /// any other option again replaces its value.
    pub fn set(self, name: &str, value: impl Display) -> Self {
        Self(self.0.set(name, value))
    }

    #[doc(hidden)]
    pub fn from_inner(options: options::SearchOptions) -> Self {
        Self(PendingOptions(Ok(options)))
    }

    pub(super) fn to_inner(&self) -> Result<options::SearchOptions> {
        self.0.0.clone()
    }
}

/// The options of [`align`](crate::align()). The default is the best local alignment, with the scoring of a search.
///
/// No setter fails. A wrong name or value is reported by `align`.
#[derive(Clone, Debug)]
#[must_use]
pub struct AlignOptions(PendingOptions<options::AlignOptions>);

impl Default for AlignOptions {
    fn default() -> Self {
        Self(PendingOptions(Ok(options::AlignOptions { alignments: true, ..Default::default() })))
    }
}

impl AlignOptions {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// As [`SearchOptions::matrix`].
    pub fn matrix(self, name: &str) -> Self {
        self.set("matrix", name)
    }

    /// As [`SearchOptions::gap_costs`].
    pub fn gap_costs(self, open: u32, extend: u32) -> Self {
        self.set("gap-open", open).set("gap-extend", extend)
    }

    /// Sets an option by the name of its flag in `swoop align`, as [`SearchOptions::set`] does.
    ///
    /// `mode` is `local`, `global`, `semiglobal` or `edit`. The other names are `alphabet`, `max-hsps`, `split-drop`,
    /// `evalue`, `min-score`, and those for scoring.
    pub fn set(self, name: &str, value: impl Display) -> Self {
        Self(self.0.set(name, value))
    }

    pub(super) fn to_inner(&self) -> Result<options::AlignOptions> {
        self.0.0.clone()
    }
}
