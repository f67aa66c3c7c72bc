//! Warnings: a message for the user, with a kind by which programs can tell one from another.

use std::fmt;

/// Something that did not stop the work, but that the user should know. It prints as its message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: String,
}

impl Warning {
    #[doc(hidden)]
    pub fn new(kind: WarningKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// What the warning is about. Go by this, since the wording of a message may change.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

/// Declares each kind with the name that it has in the gRPC API.
macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $name:literal,)*) => {
        /// What a [`Warning`] is about.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum WarningKind {
            $($(#[$doc])* $kind,)*
        }

        #[doc(hidden)]
        impl WarningKind {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }

            pub fn from_name(name: &str) -> Self {
                match name {
                    $($name => Self::$kind,)*
                    _ => Self::Unknown,
                }
            }
        }
    };
}

kinds! {
    /// Part of the input was dropped or reinterpreted as it was read, such as gaps or an empty record.
    Input = "input",
    /// The letters leave it in doubt whether the sequences are DNA or protein.
    GuessedAlphabet = "guessed_alphabet",
    /// A query looks like DNA, but is searched as a protein.
    QueryLooksLikeDna = "query_looks_like_dna",
    /// A query that is to be translated is shorter than a codon.
    ShortQuery = "short_query",
    /// A query's composition is so biased that unrelated sequences can get small E-values.
    BiasedQuery = "biased_query",
    /// The mask covers a whole query.
    MaskedQuery = "masked_query",
    /// A query's PSSM is on another scale than the matrix, so its E-values are too small.
    PssmScale = "pssm_scale",
    /// A pattern has ambiguity codes, which are taken literally.
    AmbiguousPattern = "ambiguous_pattern",
    /// An option has no effect in this search.
    UnusedOption = "unused_option",
    /// Ids in a list match no record.
    UnmatchedIds = "unmatched_ids",
    /// Some of the taxa in a list match no record, and others do.
    SomeTaxaUnmatched = "some_taxa_unmatched",
    /// None of the taxa in a list matches a record.
    AllTaxaUnmatched = "all_taxa_unmatched",
    /// The lists of ids and taxa leave no record to search.
    NoRecords = "no_records",
    /// The names of taxa were asked for, and there is no taxonomy.
    NoTaxonomy = "no_taxonomy",
    /// The limit on hits cuts through hits of equal score.
    TiedHits = "tied_hits",
    /// The search for a hit's secondary HSPs stopped at its limit, so weaker ones may be missing.
    TruncatedHsps = "truncated_hsps",
    /// A server of another release sent the warning with no kind, or with one that this release lacks.
    #[doc(hidden)]
    Unknown = "unknown",
}

#[doc(hidden)]
impl WarningKind {
    /// Whether the message names the first query concerned. Each batch of queries may then name another.
    pub fn names_first_query(self) -> bool {
        use WarningKind::*;
        matches!(
            self,
            QueryLooksLikeDna | ShortQuery | BiasedQuery | MaskedQuery | PssmScale | AmbiguousPattern | TiedHits
        )
    }
}
