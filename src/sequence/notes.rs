//! What a reader has dropped or reinterpreted, for one warning of each kind once all input has been read.

use std::collections::{BTreeMap, HashSet};

use twox_hash::XxHash3_64;

use super::Alphabet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Note {
    Empty,
    OneLine,
    Repeated,
    Legacy,
    Dots,
    NoCalls,
    Gaps,
    Digits,
    Words,
    Stop,
    Comment,
    Separator,
    Pir,
    Joined,
    Split,
    /// U or X, which matter only in DNA.
    Unusual,
    /// Matters only among proteins.
    Dna,
}

impl Note {
    /// What stands before and after the number of records.
    fn words(self) -> [&'static str; 2] {
        match self {
            Self::Empty => ["skipped", "empty record(s)"],
            Self::OneLine => {
                ["skipped", "record(s) whose letters seem to be on the header's line, where they need one of their own"]
            }
            Self::Repeated => ["kept", "record(s) with a repeated id"],
            Self::Legacy => ["read", "header(s) that are not UTF-8 as Windows-1252"],
            Self::Dots => [
                "dropped dots ('.') from",
                "record(s), which shifts later positions; write a stop as '*', and an unknown letter as X or N",
            ],
            Self::NoCalls => ["read dots ('.') as N in", "FASTQ record(s)"],
            Self::Gaps => ["dropped gaps ('-') from", "record(s)"],
            Self::Digits => ["dropped digits that stand among the letters of", "record(s)"],
            Self::Words => ["read what looks like words of text as residues in", "record(s)"],
            Self::Stop => ["dropped the final '*' of", "record(s)"],
            Self::Comment => ["skipped lines that start with ';', '#' or '!' as comments in", "record(s)"],
            Self::Separator => ["skipped the '--' that grep leaves after", "FASTQ record(s)"],
            Self::Pir => ["took the line after the header as a description in", "PIR record(s)"],
            Self::Joined => [
                "joined the lines of",
                "file(s) without a header into one sequence; if each line is one of its own, give each a '>' header",
            ],
            Self::Split => [
                "took each line as a pattern in",
                "file(s) without a header; if they are one sequence, give it a '>' header",
            ],
            Self::Unusual => ["read U as T and X as N in", "record(s) of DNA"],
            Self::Dna => ["took as proteins", "record(s) that look like DNA"],
        }
    }
}

#[derive(Default)]
pub struct Notes {
    ids: HashSet<u64>,
    /// Stops remembering ids at this many, to bound memory.
    capacity: Option<usize>,
    /// The number of records, and the first one's id.
    tallies: BTreeMap<Note, (u64, String)>,
    pub other: Option<&'static str>,
}

impl Notes {
    pub fn remembering(ids: usize) -> Self {
        Self { capacity: Some(ids), ..Self::default() }
    }

    pub fn add(&mut self, note: Note, id: &str) {
        self.tallies.entry(note).or_insert_with(|| (0, id.chars().take(80).collect())).0 += 1;
    }

    pub fn has(&self, note: Note) -> bool {
        self.tallies.contains_key(&note)
    }

    pub(super) fn see(&mut self, id: &str) {
        let hash = XxHash3_64::oneshot(id.as_bytes());
        let full = self.capacity == Some(self.ids.len());
        if if full { self.ids.contains(&hash) } else { !self.ids.insert(hash) } {
            self.add(Note::Repeated, id);
        }
    }

    /// For records that were taken to have this alphabet.
    pub fn warnings(&self, alphabet: Alphabet) -> Vec<String> {
        let idle = if alphabet == Alphabet::Dna { Note::Dna } else { Note::Unusual };
        let tallies = self.tallies.iter().filter(|&(&note, _)| note != idle);
        let warning = |(note, (count, first)): (&Note, &(u64, String))| {
            let [before, after] = note.words();
            format!("{before} {count} {after}; the first is {first:?}")
        };
        tallies.map(warning).chain(self.other.map(str::to_owned)).collect()
    }
}
