//! Sequences, their alphabets, and the files that they come in.

mod alphabet;
mod defline;
mod flat_file;
mod frame;
mod genetic_code;
pub mod id_list;
mod letters;
mod line_reader;
pub mod msa;
mod parser;
pub mod pssm;
mod query;
mod seqid;
mod text_source;
mod warnings;
mod zero_padding;

pub use alphabet::{
    Alphabet, CODES, COMPLEMENTS, LetterCounts, PAD, Strand, bases, code, complement, decode, letter,
    reverse_complement,
};
pub use defline::{BlastMeta, DEFLINE_SEPARATOR, Defline, IdSet};
pub use frame::{Frame, FramePair};
pub use genetic_code::{GeneticCode, Translator};
pub use parser::RecordParser;
pub use query::Query;
pub use seqid::SeqIds;
pub use text_source::{TextSource, decode_text};
pub use warnings::{ParseWarning, ParseWarnings};

use crate::error::{Error, Result};

/// The longest header, in bytes of UTF-8. One of nr's may join tens of thousands of titles.
pub const MAX_TITLE_BYTES: usize = 16 << 20;
/// The longest id. Three of them fit in one gRPC message.
pub const MAX_ID_BYTES: usize = 256 << 10;
/// The longest sequence, in letters. Every position fits a signed 32-bit integer.
pub const MAX_LENGTH: usize = 2_000_000_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sequence {
    /// The header without its `>`: the id, then any description.
    pub title: String,
    /// Letters as [`code`] gives them.
    pub residues: Vec<u8>,
    /// For a query: whether each letter was written in lower case. It is empty if none was.
    pub lowercase: Vec<bool>,
    /// From FASTQ, if they were asked for: one character for each letter.
    pub qualities: Vec<u8>,
}

impl Sequence {
    pub fn new(title: impl Into<String>, residues: Vec<u8>) -> Self {
        Self { title: title.into(), residues, ..Self::default() }
    }

    /// Reads the letters of one sequence by the rules for a file's sequence lines.
    pub fn parse(title: &str, text: &str) -> Result<Self> {
        Self::parse_with_warnings(title, text, &mut ParseWarnings::default())
    }

    pub fn parse_with_warnings(title: &str, text: &str, warnings: &mut ParseWarnings) -> Result<Self> {
        check_title(title)?;
        let (mut sequence, mut dropped) = (Self::new(title.trim(), Vec::new()), Vec::new());
        if let Err(character) = letters::append(text.as_bytes(), &mut sequence.residues, &mut dropped) {
            let id = sequence.id();
            return Err(Error::input(format!("sequence {id}: {character} is not a residue")));
        }
        letters::record_case(text.as_bytes(), &mut sequence.lowercase, 0);
        sequence.finish(false, dropped, warnings);
        Ok(sequence)
    }

    /// Once all the text has been read, drops a final stop, and notes that and whatever else was dropped.
    #[inline]
    fn finish(&mut self, keeps_stop: bool, mut dropped: Vec<ParseWarning>, warnings: &mut ParseWarnings) {
        // A second stop is how a last one is kept.
        if self.residues.pop_if(|last| *last == code(b'*') && !keeps_stop).is_some()
            && self.residues.last() != Some(&code(b'*'))
        {
            dropped.push(ParseWarning::DroppedStop);
        }
        dropped.extend(memchr::memchr2(code(b'U'), code(b'X'), &self.residues).map(|_| ParseWarning::UOrX));
        dropped.into_iter().for_each(|warning| warnings.add(warning, self.id()));
        if !self.lowercase.is_empty() {
            self.lowercase.resize(self.residues.len(), false);
        }
    }

    /// Each letter in the case that it was written in.
    pub fn cased_letters(&self) -> impl Iterator<Item = char> {
        let cases = self.lowercase.iter().copied().chain(std::iter::repeat(false));
        let spell = |(letter, is_lower): (char, bool)| if is_lower { letter.to_ascii_lowercase() } else { letter };
        self.residues.iter().copied().map(letter).zip(cases).map(spell)
    }

    /// Checks that there are letters and that the alphabet has them, and writes them as it stores them.
    pub fn validate_and_normalize(&mut self, alphabet: Alphabet) -> Result<()> {
        if self.residues.is_empty() {
            return Err(Error::input(format!("sequence {} has no residues", self.id())));
        }
        self.check_letters(alphabet)?;
        alphabet.normalize(&mut self.residues);
        Ok(())
    }

    /// Checks that the alphabet has all the letters. Every letter is a protein's, so only DNA can fail.
    pub fn check_letters(&self, alphabet: Alphabet) -> Result<()> {
        let Some(&residue) = self.residues.iter().find(|&&residue| !alphabet.contains(residue)) else { return Ok(()) };
        let (id, letter) = (self.id(), letter(residue));
        Err(Error::input(format!("sequence {id}: {letter:?} is not a DNA letter, and the alphabet is {alphabet}")))
    }

    /// Whether it is so plainly DNA that it must be a mistake among proteins. Most proteins fail at their first letters.
    #[inline]
    pub fn looks_like_dna(&self) -> bool {
        let is_base = |residue: &u8| b"ACGTUN".map(code).contains(residue);
        self.residues.get(..40).is_some_and(|start| start.iter().all(is_base)) && {
            let mut counts = LetterCounts::default();
            counts.add(&self.residues);
            counts.is_mostly_dna() && b"ACG".iter().all(|&base| self.residues.contains(&code(base)))
        }
    }

    pub fn id(&self) -> &str {
        id_of(&self.title)
    }
}

pub fn check_title(title: &str) -> Result<()> {
    let over = |what: &str, limit: usize| Err(Error::limit(format!("{what} is over the limit of {limit} bytes")));
    match title.len() {
        length if length > MAX_TITLE_BYTES => over("the header", MAX_TITLE_BYTES),
        length if length > MAX_ID_BYTES && id_of(title.trim_start()).len() > MAX_ID_BYTES => {
            over("the header's first word", MAX_ID_BYTES)
        }
        _ => Ok(()),
    }
}

/// A header's first word.
pub fn id_of(title: &str) -> &str {
    title.split(|c: char| c.is_whitespace() || c == DEFLINE_SEPARATOR).next().unwrap_or_default()
}
