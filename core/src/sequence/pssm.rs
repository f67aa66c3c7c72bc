//! Position-specific scoring matrices (PSSMs), and their text in the layout of psiblast's `-out_ascii_pssm`. A search
//! reads them as queries (`--pssm`), and writes those that it has built (`--write-pssm`).

use std::fmt::Write;
use std::sync::Arc;

use swoop_simd::MAX_UNIQUE_ROWS;

use super::line_reader::numbered_lines;
use super::{Query, Sequence, code, letter};
use crate::error::{Error, Result};

/// The letter codes of the 20 amino acids, in the order of a position's scores.
pub const AMINO_ACIDS: [u8; 20] = {
    let (mut codes, mut index) = (*b"ARNDCQEGHILKMFPSTWYV", 0);
    while index < codes.len() {
        codes[index] = code(codes[index]);
        index += 1;
    }
    codes
};
/// The longest PSSM. Each position may need a unique row in the query profile.
pub const MAX_POSITIONS: usize = MAX_UNIQUE_ROWS;

/// How psiblast's header line above a PSSM starts.
const HEADER_PREFIX: &str = "Last position-specific scoring matrix computed";
/// What swoop adds to the header line of a PSSM that is corrected for composition.
const CORRECTED_MARKER: &str = " corrected for composition,";

/// One position's score for each of the [`AMINO_ACIDS`].
pub type PssmRowScores = [i8; AMINO_ACIDS.len()];

/// One row of a PSSM. The fields other than `scores` only describe the alignment that the scores came from, and are 0
/// if there was none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PssmPosition {
    pub scores: PssmRowScores,
    /// The weighted percentage of each amino acid in the alignment's column.
    pub percentages: [u8; AMINO_ACIDS.len()],
    /// The information content, in bits.
    pub information: f32,
    /// The weight of the observed letters relative to the pseudocounts.
    pub weight: f32,
}

/// A position-specific scoring matrix: a query's own scores, in place of those of the substitution matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Pssm {
    /// One for each letter of the query.
    pub positions: Arc<[PssmPosition]>,
    /// Whether the scores have been corrected for composition, which must not happen twice.
    pub is_composition_corrected: bool,
}

/// Checks that a query is short enough to have a PSSM.
pub fn check_length(query: &Sequence) -> Result<()> {
    match query.residues.len() {
        ..=MAX_POSITIONS => Ok(()),
        _ => Err(Error::limit(format!("query {:.80} is over a PSSM's limit of {MAX_POSITIONS} positions", query.id()))),
    }
}

/// Every PSSM of a file, each as a query.
pub fn read(text: &str) -> Result<Vec<Query>> {
    let mut parser = PssmParser::default();
    let mut last_line = 1;
    for (number, line) in numbered_lines(text).filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#')) {
        parser.parse_line(line.trim()).map_err(|error| error.context(format_args!("line {number}")))?;
        last_line = number;
    }
    parser.finish().map_err(|error| error.context(format_args!("line {last_line}")))
}

/// The warning for a file whose last PSSM has psiblast's header line, but not the statistics that psiblast ends it
/// with.
pub fn truncation_warning(text: &str) -> Option<&'static str> {
    let last = &text[text.rfind(HEADER_PREFIX)?..];
    (!last.contains("Lambda")).then_some("the last PSSM has no statistics below it, so the file may be cut short")
}

#[derive(Default)]
struct PssmParser {
    queries: Vec<Query>,
    /// From the header line of the next PSSM: its title, which may be empty, and whether it is corrected for
    /// composition.
    pending_header: Option<(Sequence, bool)>,
    current: Option<PartialPssm>,
}

/// The PSSM that is being read.
struct PartialPssm {
    /// For each column of the file, its index in [`AMINO_ACIDS`].
    columns: Vec<usize>,
    /// How many numbers follow the first position's letter. Every position must have as many.
    value_count: usize,
    query: Sequence,
    is_composition_corrected: bool,
    positions: Vec<PssmPosition>,
}

impl PssmParser {
    fn parse_line(&mut self, line: &str) -> Result<()> {
        let is_letter = |word: &str| word.len() == 1 && word.as_bytes()[0].is_ascii_alphabetic();
        let words = || line.split([',', ';']).flat_map(str::split_whitespace);
        if let Some(rest) = line.strip_prefix(HEADER_PREFIX) {
            self.end_pssm()?;
            let id = rest.strip_prefix(" for ").map_or("", super::id_of);
            let named = Sequence::parse(id.strip_suffix(',').unwrap_or(id), "")?;
            self.pending_header = Some((named, rest.contains(CORRECTED_MARKER)));
        } else if matches!(Vec::from_iter(words().take(2))[..], ["K", "Lambda"] | ["Standard" | "PSI", _]) {
            self.end_pssm()?;
        } else if words().count() > 1 && words().all(is_letter) {
            self.end_pssm()?;
            let (mut query, is_composition_corrected) = self.pending_header.take().unwrap_or_default();
            if query.title.is_empty() {
                query.title = format!("Query_{}", self.queries.len() + 1);
            }
            let columns = columns(words().map(|word| code(word.as_bytes()[0])))?;
            self.current =
                Some(PartialPssm { columns, value_count: 0, query, is_composition_corrected, positions: Vec::new() });
        } else {
            let expected = "expected the amino acids that head a PSSM, as `psiblast -out_ascii_pssm` writes them";
            // psiblast leaves no blank in front of a score below -9.
            let spaced = line.replace(['-', '\u{2212}'], " -");
            let words = Vec::from_iter(spaced.split([',', ';']).flat_map(str::split_whitespace).take(100));
            self.current.as_mut().ok_or_else(|| Error::input(expected))?.parse_position(&words)?;
        }
        Ok(())
    }

    fn end_pssm(&mut self) -> Result<()> {
        match self.current.take() {
            Some(PartialPssm { positions, .. }) if positions.is_empty() => Err(Error::input("a PSSM has no positions")),
            Some(PartialPssm { mut query, is_composition_corrected, positions, .. }) => {
                query.lowercase.truncate(if query.lowercase.contains(&true) { usize::MAX } else { 0 });
                let pssm = Pssm { positions: positions.into(), is_composition_corrected };
                self.queries.push(Query { sequence: query, pssm: Some(pssm) });
                Ok(())
            }
            None => Ok(()),
        }
    }

    fn finish(mut self) -> Result<Vec<Query>> {
        self.end_pssm()?;
        match self.queries.is_empty() || self.pending_header.is_some() {
            true => Err(Error::input("the file ends where a PSSM was expected")),
            false => Ok(self.queries),
        }
    }
}

/// Maps the letters above a PSSM's columns to indices in [`AMINO_ACIDS`]. The letters may repeat for the percentages.
fn columns(letters: impl Iterator<Item = u8>) -> Result<Vec<usize>> {
    let letters = Vec::from_iter(letters.take(2 * AMINO_ACIDS.len() + 1));
    let (first, rest) = letters.split_at(letters.len().min(AMINO_ACIDS.len()));
    match AMINO_ACIDS.iter().find(|acid| !first.contains(acid)) {
        Some(&missing) => Err(Error::input(format!("the first 20 columns lack {}", letter(missing)))),
        None if rest.is_empty() || rest == first => {
            Ok(first.iter().filter_map(|acid| AMINO_ACIDS.iter().position(|known| known == acid)).collect())
        }
        None => Err(Error::input("expected the 20 amino acids, once or twice, and no other column")),
    }
}

impl PartialPssm {
    fn parse_position(&mut self, words: &[&str]) -> Result<()> {
        let count = AMINO_ACIDS.len();
        let number = self.positions.len() + 1;
        let [stated_number, residue, values @ ..] = words else {
            return Err(Error::input(format!("position {number} is cut short")));
        };
        if stated_number.parse() != Ok(number) {
            return Err(Error::input(format!("expected position {number}, found {:?}", truncated(stated_number))));
        }
        let &[residue @ (b'A'..=b'Z' | b'a'..=b'z' | b'*')] = residue.as_bytes() else {
            return Err(Error::input(format!("expected the query's letter, found {:?}", truncated(residue))));
        };
        self.value_count = if number == 1 { values.len() } else { self.value_count };
        if values.len() != self.value_count
            || (values.len() != count && !(2 * count..=2 * count + 2).contains(&values.len()))
        {
            let wanted =
                if number == 1 { "20, or 40 to 42 with percentages".to_owned() } else { self.value_count.to_string() };
            return Err(Error::input(format!("position {number} has {} numbers; expected {wanted}", values.len())));
        }
        let mut position = PssmPosition::default();
        for (&column, word) in self.columns.iter().zip(values) {
            let bad_score = || Error::input(format!("{:?} is not a whole number from -127 to 127", truncated(word)));
            position.scores[column] = word.parse().ok().filter(|&score| score != i8::MIN).ok_or_else(bad_score)?;
        }
        let mut rest = values[count..].iter().map(|word| {
            let number =
                word.parse::<f32>().map_err(|_| Error::input(format!("{:?} is not a number", truncated(word))))?;
            // psiblast writes inf for a position that has no pseudocounts.
            Ok::<_, Error>(if number.is_finite() && number.abs() < 1e6 { number } else { 0.0 })
        });
        for (&column, percentage) in self.columns.iter().zip(&mut rest) {
            position.percentages[column] = percentage? as u8;
        }
        position.information = rest.next().transpose()?.unwrap_or(0.0);
        position.weight = rest.next().transpose()?.unwrap_or(0.0);
        self.positions.push(position);
        self.query.residues.push(code(residue));
        self.query.lowercase.push(residue.is_ascii_lowercase());
        check_length(&self.query)
    }
}

fn truncated(word: &str) -> String {
    format!("{word:.40}")
}

/// A query's PSSM as text, without the statistics that psiblast puts below it. Columns widen where scores would run
/// together.
pub fn write(query: &Query) -> String {
    let id = query.id();
    let positions = query.positions().unwrap_or_default();
    let corrected = if query.is_composition_corrected() { CORRECTED_MARKER } else { "" };
    let widest = positions.iter().flat_map(|position| position.scores).map(|score| match score {
        -9..=99 => 3,
        -99.. => 4,
        _ => 5,
    });
    let width = widest.fold(3, usize::max);
    let column_headers = |width: usize| String::from_iter(AMINO_ACIDS.map(|acid| format!("{:>width$}", letter(acid))));
    let mut text = format!(
        "\n{HEADER_PREFIX} for {id},{corrected} weighted observed percentages rounded down, information per position, \
         and relative weight of gapless real matches to pseudocounts\n         {}{}\n",
        column_headers(width),
        column_headers(4)
    );
    for ((number, letter), PssmPosition { scores, percentages, information, weight }) in
        (1..).zip(query.cased_letters()).zip(positions)
    {
        write!(text, "{number:5} {letter}  ").ok();
        scores.iter().try_for_each(|score| write!(text, "{score:width$}")).ok();
        text.push(' ');
        percentages.iter().try_for_each(|percentage| write!(text, "{percentage:4}")).ok();
        writeln!(text, "  {information:.2} {weight:.2}").ok();
    }
    text
}

#[cfg(test)]
mod tests;
