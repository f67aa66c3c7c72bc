//! The BLAST programs that swoop stands in for. Reports print their names, and the commands that run under those names
//! take their alphabets and translation from here.

use crate::options::{SearchOptions, TranslatedSide};
use crate::sequence::Alphabet;

/// The release of BLAST+ whose flags and formats swoop follows.
pub const BLAST_VERSION: &str = "2.12.0+";

/// One of BLAST's search programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlastProgram {
    Blastp,
    Blastn,
    Blastx,
    Tblastn,
    Tblastx,
    Psiblast,
}

impl BlastProgram {
    pub const ALL: [Self; 6] = [Self::Blastp, Self::Blastn, Self::Blastx, Self::Tblastn, Self::Tblastx, Self::Psiblast];

    pub fn name(self) -> &'static str {
        ["blastp", "blastn", "blastx", "tblastn", "tblastx", "psiblast"][self as usize]
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|program| program.name() == name)
    }

    /// The program that a report of `swoop search` names. An iterated search counts as blastp, because parsers of
    /// psiblast's output expect every round, and only the last is reported.
    pub(super) fn for_search(options: &SearchOptions, database: Alphabet) -> Self {
        let fits = |program: &Self| program.translate() == options.translate && program.database_alphabet() == database;
        Self::ALL.into_iter().find(fits).unwrap_or(Self::Blastp)
    }

    pub fn translate(self) -> Option<TranslatedSide> {
        match self {
            Self::Blastx => Some(TranslatedSide::Query),
            Self::Tblastn => Some(TranslatedSide::Database),
            Self::Tblastx => Some(TranslatedSide::Both),
            _ => None,
        }
    }

    pub fn database_alphabet(self) -> Alphabet {
        if matches!(self, Self::Blastn | Self::Tblastn | Self::Tblastx) { Alphabet::Dna } else { Alphabet::Protein }
    }

    /// The alphabet of the aligned letters, after any translation.
    pub fn aligned_alphabet(self) -> Alphabet {
        if self == Self::Blastn { Alphabet::Dna } else { Alphabet::Protein }
    }

    pub fn translates_query(self) -> bool {
        matches!(self, Self::Blastx | Self::Tblastx)
    }

    pub(super) fn banner(self) -> String {
        format!("{} {BLAST_VERSION}", self.name().to_uppercase())
    }
}
