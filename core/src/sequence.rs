//! Sequences, their alphabets, and the files that they come in. Before a search, its queries and its database's records
//! are read here: a [`TextSource`] turns bytes into text, and a [`RecordParser`] turns the text into [`Sequence`]s.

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
    Alphabet, AlphabetDetector, CODES, COMPLEMENTS, PAD, Strand, bases, code, complement, decode, letter,
    reverse_complement,
};
pub use defline::{BlastRecordMeta, DEFLINE_SEPARATOR, Defline, IdSet};
pub use frame::{Frame, FramePair};
pub use genetic_code::{GeneticCode, Translator};
pub use parser::RecordParser;
pub use query::Query;
pub use seqid::SeqIds;
pub use text_source::{TextSource, decode_text};
pub use warnings::{ParseWarning, ParseWarnings};

use crate::error::{Error, Result};

/// The longest header, in bytes of UTF-8. A header in NCBI's nr may join tens of thousands of deflines.
pub const MAX_TITLE_BYTES: usize = 16 << 20;
/// The longest id, in bytes. Three ids of this length fit in one gRPC message.
pub const MAX_ID_BYTES: usize = 256 << 10;
/// The longest sequence, in letters. Every position fits a signed 32-bit integer.
pub const MAX_LENGTH: usize = 2_000_000_000;

/// One record of a sequence file or a database: its header and its letters.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sequence {
    /// The header without its `>`: the id, then any description.
    pub title: String,
    /// Letters as [`code`] gives them.
    pub residues: Vec<u8>,
    /// For a query: whether each letter was written in lower case. Empty if no letter was.
    pub lowercase: Vec<bool>,
    /// FASTQ's quality character for each letter. Empty unless the parser was asked to keep qualities.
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

    /// [`Self::parse`], which also adds to `warnings` what was dropped or reinterpreted.
    pub fn parse_with_warnings(title: &str, text: &str, warnings: &mut ParseWarnings) -> Result<Self> {
        check_title(title)?;
        let mut sequence = Self::new(title.trim(), Vec::new());
        let mut dropped = Vec::new();
        if let Err(character) = letters::append(text.as_bytes(), &mut sequence.residues, &mut dropped) {
            let id = sequence.id();
            return Err(Error::input(format!("sequence {id}: {character} is not a residue")));
        }
        letters::record_case(text.as_bytes(), &mut sequence.lowercase, 0);
        sequence.finish(false, dropped, warnings);
        Ok(sequence)
    }

    /// Completes a record whose text has all been read. Drops a final `*` unless `keeps_stop`, and adds the record's
    /// warnings, starting with those in `dropped`, to `warnings`.
    #[inline]
    fn finish(&mut self, keeps_stop: bool, mut dropped: Vec<ParseWarning>, warnings: &mut ParseWarnings) {
        // Ending in `**` is the way to keep a final stop, so that gets no warning.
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

    /// Checks that the sequence is not empty and fits the alphabet, and then applies [`Alphabet::normalize`].
    pub fn validate_and_normalize(&mut self, alphabet: Alphabet) -> Result<()> {
        if self.residues.is_empty() {
            return Err(Error::input(format!("sequence {} has no residues", self.id())));
        }
        self.check_letters(alphabet)?;
        alphabet.normalize(&mut self.residues);
        Ok(())
    }

    /// Checks that the alphabet has all the letters. Any letter is valid in a protein, so only DNA can fail.
    pub fn check_letters(&self, alphabet: Alphabet) -> Result<()> {
        let Some(&residue) = self.residues.iter().find(|&&residue| !alphabet.contains(residue)) else { return Ok(()) };
        let (id, letter) = (self.id(), letter(residue));
        Err(Error::input(format!("sequence {id}: {letter:?} is not a DNA letter, and the alphabet is {alphabet}")))
    }

    /// Whether the sequence is so plainly DNA that it must be a mistake among proteins. The first 40 letters are tested
    /// first, which rules out most proteins cheaply.
    #[inline]
    pub fn looks_like_dna(&self) -> bool {
        let is_base = |residue: &u8| b"ACGTUN".map(code).contains(residue);
        self.residues.get(..40).is_some_and(|start| start.iter().all(is_base)) && {
            let mut counts = AlphabetDetector::default();
            counts.add(&self.residues);
            counts.is_mostly_dna() && b"ACG".iter().all(|&base| self.residues.contains(&code(base)))
        }
    }

    pub fn id(&self) -> &str {
        id_of(&self.title)
    }
}

/// Checks a header against [`MAX_TITLE_BYTES`], and its id against [`MAX_ID_BYTES`].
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
