//! Types for the values of options: the limits of `--top` and `--max-hsps`, and the choices of `--strand` and
//! `--translate`.

use std::num::NonZeroU32;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::sequence::{Alphabet, Strand};

/// A limit on a count, written as a positive number or as `all`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CountLimit {
    AtMost(NonZeroU32),
    All,
}

impl CountLimit {
    /// The limit as a number, with `usize::MAX` for `all`.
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

/// Which strands of DNA to search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum StrandChoice {
    #[default]
    Both,
    Plus,
    Minus,
}

impl StrandChoice {
    /// The strands to search in sequences of this alphabet. Proteins have only the plus strand.
    pub fn for_alphabet(self, alphabet: Alphabet) -> Result<&'static [Strand]> {
        match (self, alphabet) {
            (Self::Both, Alphabet::Dna) => Ok(&[Strand::Plus, Strand::Minus]),
            (Self::Minus, Alphabet::Dna) => Ok(&[Strand::Minus]),
            (Self::Minus, Alphabet::Protein) => Err(Error::usage("proteins have no minus strand")),
            _ => Ok(&[Strand::Plus]),
        }
    }
}

/// Which sequences of a search are DNA that is translated to protein.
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
