//! The types that only options have.

use std::num::NonZeroU32;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::sequence::{Alphabet, Strand};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CountLimit {
    AtMost(NonZeroU32),
    All,
}

impl CountLimit {
    pub fn get(self) -> usize {
        match self {
            Self::AtMost(count) => count.get() as usize,
            Self::All => usize::MAX,
        }
    }
}

impl FromStr for CountLimit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(count) => Ok(Self::AtMost(count)),
            Err(_) if text.eq_ignore_ascii_case("all") => Ok(Self::All),
            Err(_) => Err(format!("expected \"all\" or a number from 1 to {}", u32::MAX)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum StrandChoice {
    #[default]
    Both,
    Plus,
    Minus,
}

impl StrandChoice {
    pub fn for_alphabet(self, alphabet: Alphabet) -> Result<&'static [Strand]> {
        match (self, alphabet) {
            (Self::Both, Alphabet::Dna) => Ok(&[Strand::Plus, Strand::Minus]),
            (Self::Minus, Alphabet::Dna) => Ok(&[Strand::Minus]),
            (Self::Minus, Alphabet::Protein) => Err(Error::usage("proteins have no minus strand")),
            _ => Ok(&[Strand::Plus]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum TranslatedSide {
    /// DNA queries against proteins, as blastx
    Query,
    /// Protein queries against DNA, as tblastn
    Database,
    /// DNA queries against DNA, as tblastx
    Both,
}
