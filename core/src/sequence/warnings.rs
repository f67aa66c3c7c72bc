//! Counts what the parser has dropped or reinterpreted, to give one warning of each kind once all input has been read.

use std::collections::{BTreeMap, HashSet};

use twox_hash::XxHash3_64;

use super::Alphabet;
use crate::warning::{Warning, WarningKind};

/// A kind of thing that was dropped or reinterpreted in a record. `message_parts` describes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ParseWarning {
    EmptyRecord,
    LettersInHeader,
    RepeatedId,
    Windows1252,
    DroppedDots,
    NoCalls,
    DroppedGaps,
    DroppedDigits,
    ProseAsResidues,
    DroppedStop,
    SkippedComment,
    GrepSeparator,
    PirDescription,
    JoinedLines,
    SplitLines,
    /// The record has U or X. This is reported only if the alphabet is DNA.
    UOrX,
    /// The record looks like DNA. This is reported only if the alphabet is protein.
    DnaAsProtein,
}

impl ParseWarning {
    /// The message's text before and after the number of records.
    fn message_parts(self) -> [&'static str; 2] {
        match self {
            Self::EmptyRecord => ["skipped", "empty record(s)"],
            Self::LettersInHeader => {
                ["skipped", "record(s) whose letters seem to be on the header's line, not on a line of their own"]
            }
            Self::RepeatedId => ["kept", "record(s) with a repeated id"],
            Self::Windows1252 => ["read", "header(s) that are not UTF-8 as Windows-1252"],
            Self::DroppedDots => [
                "dropped dots ('.') from",
                "record(s), which shifts later positions; write a stop as '*', and an unknown letter as X or N",
            ],
            Self::NoCalls => ["read dots ('.') as N in", "FASTQ record(s)"],
            Self::DroppedGaps => ["dropped gaps ('-') from", "record(s)"],
            Self::DroppedDigits => ["dropped digits that stand among the letters of", "record(s)"],
            Self::ProseAsResidues => ["read what looks like words of text as residues in", "record(s)"],
            Self::DroppedStop => ["dropped the final '*' of", "record(s)"],
            Self::SkippedComment => ["skipped lines that start with ';', '#' or '!' as comments in", "record(s)"],
            Self::GrepSeparator => ["skipped the '--' that grep leaves after", "FASTQ record(s)"],
            Self::PirDescription => ["took the line after the header as a description in", "PIR record(s)"],
            Self::JoinedLines => [
                "joined the lines of",
                "file(s) without a header into one sequence; if they are separate sequences, give each a '>' header",
            ],
            Self::SplitLines => [
                "took each line as a pattern in",
                "file(s) without a header; if they are one sequence, give it a '>' header",
            ],
            Self::UOrX => ["read U as T and X as N in", "record(s) of DNA"],
            Self::DnaAsProtein => ["took as proteins", "record(s) that look like DNA"],
        }
    }
}

/// A tally of the [`ParseWarning`]s of all records that have been read.
#[derive(Default)]
pub struct ParseWarnings {
    /// The hashes of the ids so far, to find repeats.
    seen_ids: HashSet<u64>,
    /// The most hashes in `seen_ids`, to bound memory.
    max_ids: Option<usize>,
    /// For each kind, the number of records and the first record's id.
    counts: BTreeMap<ParseWarning, (u64, String)>,
    /// A warning about the input as a whole, which is given after the others.
    pub extra_message: Option<&'static str>,
}

impl ParseWarnings {
    /// A tally for input of any size. To bound memory, it finds repeats of only the first 400,000 ids.
    pub fn for_stream() -> Self {
        Self { max_ids: Some(400_000), ..Self::default() }
    }

    pub fn add(&mut self, kind: ParseWarning, id: &str) {
        self.counts.entry(kind).or_insert_with(|| (0, id.chars().take(80).collect())).0 += 1;
    }

    /// The kinds that any record has had.
    pub fn kinds(&self) -> impl Iterator<Item = ParseWarning> {
        self.counts.keys().copied()
    }

    pub fn has(&self, kind: ParseWarning) -> bool {
        self.counts.contains_key(&kind)
    }

    /// Remembers an id, and counts a warning if the id has been seen before.
    pub fn check_repeated_id(&mut self, id: &str) {
        let hash = XxHash3_64::oneshot(id.as_bytes());
        let is_full = self.max_ids == Some(self.seen_ids.len());
        if if is_full { self.seen_ids.contains(&hash) } else { !self.seen_ids.insert(hash) } {
            self.add(ParseWarning::RepeatedId, id);
        }
    }

    /// One warning for each kind that matters to records of this alphabet.
    pub fn messages(&self, alphabet: Alphabet) -> Vec<Warning> {
        let irrelevant = if alphabet == Alphabet::Dna { ParseWarning::DnaAsProtein } else { ParseWarning::UOrX };
        let counts = self.counts.iter().filter(|&(&kind, _)| kind != irrelevant);
        let warning = |(kind, (count, first)): (&ParseWarning, &(u64, String))| {
            let [before, after] = kind.message_parts();
            format!("{before} {count} {after}; the first is {first:?}")
        };
        let messages = counts.map(warning).chain(self.extra_message.map(str::to_owned));
        messages.map(|message| Warning::new(WarningKind::Input, message)).collect()
    }
}
