//! `swoop find`: every exact occurrence of many patterns in a database. The command line and the server both run it
//! through [`PatternFinder`]. It needs no scoring, ranking or traceback.

mod degenerate;
mod matcher;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::database::Database;
use crate::error::{Error, Result};
use crate::options::StrandChoice;
use crate::pair::Alignment;
use crate::results::{CHUNK_BYTES, Hit, Hsp, ResultChunk};
use crate::sequence::{Alphabet, Sequence, Strand, code, reverse_complement};
use crate::threads::SearchControl;
use crate::warning::{Warning, WarningKind};
use degenerate::is_ambiguous;
use matcher::PatternMatcher;

/// The letters that one thread scans at a time, unless a pattern is longer.
const SCAN_BLOCK: usize = 1 << 20;
/// The most occurrences that are buffered for a group of patterns. A group with more is halved, and scanned for again.
const MAX_BUFFERED_OCCURRENCES: usize = 16 << 20;

/// The options of `find`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FindOptions {
    pub strands: StrandChoice,
    /// Whether I and L match each other. Isoleucine and leucine have the same mass, so mass spectrometry confuses them.
    pub il_equal: bool,
    /// Whether a pattern's ambiguity codes match what they stand for.
    pub iupac: bool,
    /// Whether the alignments of hits have their letters. They always have positions and counts.
    pub with_letters: bool,
}

impl FindOptions {
    /// The options that some release does not know. Servers and workers list them to show that they support them.
    pub const FEATURE_NAMES: [&str; 1] = ["iupac"];
}

/// A checked `find` request: the patterns, and the database to find them in.
pub struct PatternFinder {
    pub database: Arc<Database>,
    pub patterns: Vec<Sequence>,
    options: FindOptions,
    strands: &'static [Strand],
}

/// One match of a pattern in a subject. Occurrences sort by these fields, in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Occurrence {
    pattern: u32,
    subject: u32,
    start: u32,
    strand: Strand,
}

impl PatternFinder {
    pub fn new(database: Arc<Database>, mut patterns: Vec<Sequence>, options: FindOptions) -> Result<Self> {
        let alphabet = database.alphabet();
        if options.il_equal && alphabet == Alphabet::Dna {
            return Err(Error::usage("I and L are equal only in proteins, and the database holds DNA"));
        }
        patterns.iter_mut().try_for_each(|pattern| pattern.validate_and_normalize(alphabet))?;
        let is_too_long = |pattern: &&Sequence| {
            pattern.residues.len() > degenerate::MAX_LENGTH && is_ambiguous(&pattern.residues, alphabet)
        };
        if let Some(long) = patterns.iter().find(is_too_long).filter(|_| options.iupac) {
            let limit = degenerate::MAX_LENGTH;
            return Err(Error::limit(format!(
                "pattern {:.80} has ambiguity codes, and more than the limit of {limit} letters",
                long.id()
            )));
        }
        Ok(Self { strands: options.strands.for_alphabet(alphabet)?, database, patterns, options })
    }

    /// An estimate of the work, as the number of cells that an alignment would fill in the same time.
    pub fn equivalent_cells(&self) -> u64 {
        let scans = if self.options.iupac { self.ambiguous_patterns().count() * self.strands.len() } else { 0 };
        (300 + 50 * scans as u64).saturating_mul(self.database.summary().subject_residues)
    }

    fn ambiguous_patterns(&self) -> impl Iterator<Item = &Sequence> {
        self.patterns.iter().filter(|pattern| is_ambiguous(&pattern.residues, self.database.alphabet()))
    }

    /// Runs the request. Each occurrence is a hit, and a pattern's hits are ordered by record, then by position, then
    /// plus before minus. A pattern with more than `limit` hits is an error.
    pub fn result_chunks<'a>(
        &'a self,
        limit: usize,
        control: &'a SearchControl,
    ) -> impl Iterator<Item = Result<ResultChunk>> + Send + 'a {
        // The ranges of patterns that are still to be scanned for, with the next one last.
        let mut groups = vec![0..self.patterns.len(); 1];
        // The patterns of the last scan that are still to be reported, and that scan's occurrences.
        let (mut patterns, mut found) = (0..0, Vec::new());
        let mut pending = PendingOccurrences::default();
        let literal = self.ambiguous_patterns().next().filter(|_| !self.options.iupac).map(Sequence::id);
        let mut warning = literal
            .map(|id| format!("query {id:.80} has ambiguity codes, which match only themselves without --iupac"))
            .map(|message| Warning::new(WarningKind::AmbiguousPattern, message));
        let mut next = move || -> Result<Option<ResultChunk>> {
            while pending.records.is_empty() && patterns.is_empty() {
                let Some(group) = groups.pop() else { return Ok(None) };
                let max_occurrences = if group.len() > 1 { MAX_BUFFERED_OCCURRENCES } else { limit };
                match self.find_occurrences(group.clone(), max_occurrences, control)? {
                    Some(occurrences) => (patterns, found) = (group, occurrences),
                    None if group.len() == 1 => return Err(self.too_many_hits(group.start, limit)),
                    None => groups.extend([
                        group.start.midpoint(group.end)..group.end,
                        group.start..group.start.midpoint(group.end),
                    ]),
                }
            }
            if pending.records.is_empty() {
                pending = self.group_by_record(patterns.next().unwrap_or_default(), &found);
                if pending.total > limit {
                    return Err(self.too_many_hits(pending.pattern, limit));
                }
            }
            let chunk =
                ResultChunk { warnings: Vec::from_iter(warning.take()), ..self.next_chunk(&mut pending, &found)? };
            self.database.check_unchanged().map(|()| Some(chunk))
        };
        std::iter::from_fn(move || next().transpose())
    }

    fn too_many_hits(&self, pattern: usize, limit: usize) -> Error {
        Error::limit(format!(
            "pattern {} has more hits than the limit of {limit} (--max-hits)",
            self.patterns[pattern].id()
        ))
    }

    /// The occurrences of a range of patterns, sorted. Gives `None` if there are more than `max_occurrences`.
    fn find_occurrences(
        &self,
        patterns: Range<usize>,
        max_occurrences: usize,
        control: &SearchControl,
    ) -> Result<Option<Vec<Occurrence>>> {
        let fold = |residues: &[u8]| -> Vec<u8> {
            residues
                .iter()
                .map(|&residue| if self.options.il_equal && residue == code(b'I') { code(b'L') } else { residue })
                .collect()
        };
        let on_strand = |residues: &[u8], strand| {
            if strand == Strand::Plus { fold(residues) } else { reverse_complement(residues) }
        };
        let needles = self.patterns[patterns.clone()]
            .iter()
            .flat_map(|pattern| self.strands.iter().map(|&strand| on_strand(&pattern.residues, strand)));
        let needles: Vec<Vec<u8>> = needles.collect();

        // The subjects are scanned as one text, and a match that crosses from one subject into the next is dropped.
        let database = &*self.database;
        let buffered = AtomicUsize::new(0);
        let mut found = Vec::new();
        let text = database.all_residues()?;
        let offset = |subject: u32| database.total_length(0..subject);
        let matchers = PatternMatcher::for_needles(&needles, self.options.iupac.then(|| database.alphabet()))?;
        control.add_total((matchers.len() * text.len()) as u64);
        for matcher in matchers {
            let (shortest, longest) = matcher.length_bounds();
            let first = offset(database.first_where(|subject| database.length(subject) >= shortest));
            let block_length = SCAN_BLOCK.max(longest);
            let scan = |start: usize| -> Result<Vec<Occurrence>> {
                control.check()?;
                let window = &text[start..text.len().min(start + block_length + longest - 1)];
                let folded = self.options.il_equal.then(|| fold(window));
                let mut found = Vec::new();
                matcher.scan(folded.as_deref().unwrap_or(window), &mut |needle, at| {
                    let subject = database.first_where(|subject| offset(subject + 1) > start + at);
                    if at >= block_length || start + at + needles[needle].len() > offset(subject + 1) {
                        return true;
                    }
                    let pattern = patterns.start + needle / self.strands.len();
                    let strand = self.strands[needle % self.strands.len()];
                    found.push(Occurrence {
                        pattern: pattern as u32,
                        subject,
                        start: (start + at - offset(subject)) as u32,
                        strand,
                    });
                    buffered.fetch_add(1, Relaxed) < max_occurrences
                });
                control.add_done(block_length.min(text.len() - start) as u64);
                Ok(found)
            };
            control.add_done(first as u64);
            let block_starts = (first..text.len())
                .into_par_iter()
                .step_by(block_length)
                .filter(|_| buffered.load(Relaxed) <= max_occurrences);
            found.extend(block_starts.map(scan).collect::<Result<Vec<_>>>()?.into_iter().flatten());
        }
        Ok((found.len() <= max_occurrences).then(|| {
            found.par_sort_unstable();
            found
        }))
    }

    /// Lists a pattern's occurrences by record. Records with the same sequence share a subject, and so its occurrences.
    fn group_by_record(&self, pattern: usize, found: &[Occurrence]) -> PendingOccurrences {
        let first_index = |pattern: usize| found.partition_point(|occurrence| (occurrence.pattern as usize) < pattern);
        let mut records = Vec::new();
        let mut start = first_index(pattern);
        for group in found[start..first_index(pattern + 1)].chunk_by(|a, b| a.subject == b.subject) {
            records.extend(
                self.database.records(group[0].subject).iter().map(|&record| (record, start..start + group.len())),
            );
            start += group.len();
        }
        records.sort_unstable_by_key(|(record, _)| *record);
        PendingOccurrences {
            pattern,
            total: records.iter().map(|(_, indices)| indices.len()).sum(),
            records: records.into(),
        }
    }

    /// Takes about `CHUNK_BYTES` of hits from `pending`.
    fn next_chunk(&self, pending: &mut PendingOccurrences, found: &[Occurrence]) -> Result<ResultChunk> {
        let pattern = &self.patterns[pending.pattern].residues;
        let alphabet = self.database.alphabet();
        let mut hits = Vec::new();
        let mut bytes = 0;
        while bytes < CHUNK_BYTES
            && let Some((record, indices)) = pending.records.front_mut()
        {
            let Some(Occurrence { subject, start, strand, .. }) = indices.next().map(|index| found[index]) else {
                break;
            };
            let residues = self.database.sequences().residues(subject)?;
            let title = self.database.title(*record)?.to_owned();
            let mut alignment = Alignment::exact(pattern.len() as u32, start, strand);
            if self.options.with_letters {
                let matched = &residues[start as usize..][..pattern.len()];
                alignment.fill_exact_rows(
                    pattern,
                    &if strand == Strand::Plus { matched.to_vec() } else { reverse_complement(matched) },
                    alphabet,
                );
            }
            bytes += size_of::<Hit>() + title.len() + 3 * alignment.query.len();
            let length = residues.len() as u32;
            let score = pattern.len() as i32;
            let strand = (alphabet == Alphabet::Dna).then_some(strand);
            let best = Hsp { score, strand, alignment: Some(alignment), ..Hsp::default() };
            hits.push(Hit {
                record: *record,
                title,
                length,
                best,
                blast_meta: self.database.blast_meta(*record),
                ..Hit::default()
            });
            if Range::is_empty(indices) {
                pending.records.pop_front();
            }
        }
        Ok(ResultChunk {
            query: pending.pattern,
            hits,
            total_hits: pending.total,
            is_last: pending.records.is_empty(),
            ..ResultChunk::default()
        })
    }
}

/// The occurrences of one pattern that are still to be reported.
#[derive(Default)]
struct PendingOccurrences {
    pattern: usize,
    /// The pattern's number of hits, including those already reported.
    total: usize,
    /// Each record, with the indices of its occurrences in the scan's sorted list.
    records: VecDeque<(u32, Range<usize>)>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{CaseGenerator, encode};

    fn check(alphabet: Alphabet, sequences: &[Vec<u8>], patterns: &[Vec<u8>], options: FindOptions) {
        let fold =
            |residues: &[u8]| crate::sequence::decode(residues).replace('I', if options.il_equal { "L" } else { "I" });
        let expansions = |letter: char| {
            let table = if alphabet == Alphabet::Dna { "RAGR YCTY WATW NACGTRYWN" } else { "XILKXJ JILJ" };
            table.split(' ').find_map(|entry| entry.strip_prefix(letter)).filter(|_| options.iupac)
        };
        let starts = |text: &str, needle: &str| {
            let fits = |(wanted, letter)| expansions(wanted).map_or(wanted == letter, |all| all.contains(letter));
            text.len() >= needle.len() && needle.chars().zip(text.chars()).all(fits)
        };
        let mut want = Vec::new();
        for (query, pattern) in patterns.iter().enumerate() {
            let strands = options.strands.for_alphabet(alphabet).unwrap();
            let needles: Vec<_> = strands
                .iter()
                .map(|&strand| {
                    (strand, fold(&if strand == Strand::Plus { pattern.clone() } else { reverse_complement(pattern) }))
                })
                .collect();
            for (record, text) in sequences.iter().map(|sequence| fold(sequence)).enumerate() {
                for (at, (strand, _)) in (0..text.len())
                    .flat_map(|at| needles.iter().map(move |needle| (at, needle)))
                    .filter(|(at, needle)| starts(&text[*at..], &needle.1))
                {
                    want.push((
                        query,
                        record as u32,
                        (if *strand == Strand::Plus { at + 1 } else { at + pattern.len() }) as u32,
                    ));
                }
            }
        }
        let patterns = patterns.iter().map(|residues| Sequence::new("p", residues.clone())).collect();
        let finder =
            PatternFinder::new(Arc::new(Database::from_residues(alphabet, sequences).unwrap()), patterns, options)
                .unwrap();
        let chunks: Vec<ResultChunk> =
            finder.result_chunks(usize::MAX, &SearchControl::default()).map(Result::unwrap).collect();
        assert_eq!(chunks.iter().filter(|chunk| chunk.is_last).count(), finder.patterns.len());
        let hits = chunks.iter().flat_map(|chunk| {
            chunk.hits.iter().map(|hit| (chunk.query, hit.record, hit.best.alignment.as_ref().unwrap().subject_start))
        });
        assert!(hits.eq(want));
    }

    #[test]
    fn few_and_many_repetitive_patterns_match_a_plain_scan() {
        let mut cases = CaseGenerator::new(19);
        for trial in 0..300 {
            let alphabet = [Alphabet::Protein, Alphabet::Dna][trial % 2];
            cases.letters = encode(["ILLLK", "AAATTC"][trial % 2]);
            let sequences: Vec<_> = (0..30).map(|index| cases.sequence(1 + index * index % 90)).collect();
            let patterns: Vec<_> =
                (0..cases.pick(&[1, 2, 30])).map(|index| cases.sequence(1 + (trial + index) % 14)).collect();
            check(alphabet, &sequences, &patterns, FindOptions { il_equal: trial % 4 == 0, ..FindOptions::default() });
        }
    }

    #[test]
    fn ambiguity_codes_match_in_patterns_shorter_and_longer_than_64() {
        let mut cases = CaseGenerator::new(21);
        for trial in 0..200 {
            let (alphabet, letters, any) =
                [(Alphabet::Protein, "ILLKXJ", b'X'), (Alphabet::Dna, "AACGTTRYWN", b'N')][trial % 2];
            cases.letters = encode(letters);
            let sequences = Vec::from_iter((0..9).map(|index| cases.sequence(66 + 9 * index)));
            let mut patterns = Vec::from_iter([1, 2, 3, 5].map(|length| cases.sequence(length)));
            for length in [63, 64, 65, 66, 130] {
                let blurred = sequences[8][138 - length..]
                    .iter()
                    .map(|&letter| if cases.rng.bool() { code(any) } else { letter });
                patterns.push(blurred.collect());
            }
            patterns.push(vec![code(any); 66 + trial % 20]);
            patterns[8][trial % 130] = cases.sequence(1)[0];
            check(
                alphabet,
                &sequences,
                &patterns,
                FindOptions { iupac: true, il_equal: trial % 4 == 0, ..FindOptions::default() },
            );
        }
    }

    #[test]
    fn occurrences_across_scan_blocks_are_found_once() {
        let mut cases = CaseGenerator::new(20);
        let mut text = cases.sequence(2 * SCAN_BLOCK + 100);
        text[SCAN_BLOCK - 30..SCAN_BLOCK + 30].fill(code(b'W'));
        let mut patterns =
            vec![encode("WWWWWWWW"), text[SCAN_BLOCK - 40_000..SCAN_BLOCK + 40_000].to_vec(), text[1..].to_vec()];
        check(Alphabet::Protein, std::slice::from_ref(&text), &patterns, FindOptions::default());
        patterns.extend((1..9).map(|before| text[2 * SCAN_BLOCK - before..][..9].to_vec()));
        check(Alphabet::Protein, &[text], &patterns, FindOptions::default());
    }
}
