//! BLAST's programs.

use crate::options::{SearchOptions, TranslatedSide};
use crate::sequence::Alphabet;

/// The release whose flags and formats swoop has.
pub const BLAST_VERSION: &str = "2.12.0+";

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

    /// The one that does the work of a search. Readers expect every round of psiblast, so an iterated search is blastp.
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

    /// That of the letters that are aligned.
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
