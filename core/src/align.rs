//! `swoop align`: aligns given pairs of sequences, many pairs in parallel. The command line, the server and the public
//! `align` function all run it through [`CheckedAlignRequest`]. It has no database and no ranking.

use std::collections::VecDeque;

use rayon::prelude::*;
use swoop_simd::{SimdLevel, VectorScratch};

use crate::error::{Error, Result};
use crate::options::AlignOptions;
use crate::pair::{AlignInput, AlignMode, Aligner, PairScorer, ScoredColumns};
use crate::results::{Hit, HspBuilder, ResultChunk};
use crate::scoring::{DatabaseSize, KarlinStatistics, ScoringChoice, ScoringScheme, Significance};
use crate::sequence::{Alphabet, AlphabetDetector, FramePair, PAD, Sequence};
use crate::threads::SearchControl;
use crate::warning::{Warning, WarningKind};

/// The most memory that traceback and its result take for each letter of a pair.
const BYTES_PER_LETTER: usize = 128;
const MAX_BATCH_PAIRS: usize = 4096;
/// The limit on the magnitude of scores. Below it, scores and the margins that tiles keep around them fit in 32 bits.
const MAX_MAGNITUDE: u64 = 1 << 28;

/// A checked `align` request. Each query is aligned with each subject, or if there are no subjects, with each later
/// query.
pub struct CheckedAlignRequest {
    pub queries: Vec<Sequence>,
    pub subjects: Vec<Sequence>,
    pub options: AlignOptions,
    pub alphabet: Alphabet,
    /// A warning if `alphabet` was guessed from the letters, and may be wrong.
    pub alphabet_warning: Option<Warning>,
    scheme: ScoringScheme,
    statistics: Option<KarlinStatistics>,
}

impl CheckedAlignRequest {
    pub fn new(mut queries: Vec<Sequence>, mut subjects: Vec<Sequence>, options: AlignOptions) -> Result<Self> {
        let mut letter_counts = AlphabetDetector::default();
        queries.iter().chain(&subjects).for_each(|sequence| letter_counts.add(&sequence.residues));
        let alphabet = options.alphabet.unwrap_or(letter_counts.guess_alphabet());
        let validated =
            queries.iter_mut().chain(&mut subjects).try_for_each(|sequence| sequence.validate_and_normalize(alphabet));
        validated.map_err(|error| match (options.alphabet, alphabet) {
            (None, Alphabet::Dna) => error.context("taken for DNA (for proteins, say --alphabet protein)"),
            _ => error,
        })?;
        if queries.len() + subjects.len().min(1) < 2 {
            return Err(Error::input("there is no pair to align"));
        }
        if options.row_scores && options.mode != AlignMode::Local {
            return Err(Error::usage("row scores are for the local mode"));
        }
        if options.needs_secondary_hsps() && options.mode != AlignMode::Local {
            return Err(Error::usage("--max-hsps and --split-drop are for the local mode"));
        }
        if !options.needs_secondary_hsps() && (options.evalue.is_some() || options.min_score > 1) {
            return Err(Error::usage(
                "--evalue and --min-score apply only to the alignments after the first, so they need --max-hsps",
            ));
        }
        let scoring = options.scoring.choice()?;
        let scheme = match options.mode {
            AlignMode::Edit if scoring != ScoringChoice::default() => {
                return Err(Error::usage("the edit mode has fixed costs, and takes no scoring"));
            }
            AlignMode::Edit => ScoringScheme::edit_distance(),
            _ => ScoringScheme::new(&scoring, alphabet)?,
        };

        let longest =
            |sequences: &[Sequence]| sequences.iter().map(|sequence| sequence.residues.len() as u64).fold(0, u64::max);
        let (rows, columns) = (longest(&queries), longest(if subjects.is_empty() { &queries } else { &subjects }));
        let gap_letters = if options.mode == AlignMode::Local { 0 } else { rows + columns };
        if rows.min(columns) * scheme.matrix.unique_rows().max_entry() as u64 + gap_letters * scheme.gaps.extend as u64
            >= MAX_MAGNITUDE
        {
            return Err(Error::limit(format!(
                "sequences this long could score past the limit of ±{MAX_MAGNITUDE} under this scoring"
            )));
        }
        let statistics = KarlinStatistics::for_evalue_threshold(&scheme, alphabet, options.evalue)?
            .filter(|_| options.mode == AlignMode::Local);
        let dna_among_proteins =
            queries.iter().chain(&subjects).find(|sequence| alphabet == Alphabet::Protein && sequence.looks_like_dna());
        let dna_among_proteins = dna_among_proteins
            .map(|sequence| format!("sequence {:.80} looks like DNA, but is aligned as a protein", sequence.id()));
        let alphabet_warning = letter_counts
            .guess_warning()
            .map(str::to_owned)
            .or(dna_among_proteins)
            .filter(|_| options.alphabet.is_none())
            .map(|message| Warning::new(WarningKind::GuessedAlphabet, message));
        Ok(Self { queries, subjects, alphabet_warning, options, alphabet, scheme, statistics })
    }

    /// The record number of a query's first subject, and all its subjects.
    fn subjects_of(&self, query: usize) -> (usize, &[Sequence]) {
        if self.subjects.is_empty() { (query + 1, &self.queries[query + 1..]) } else { (0, &self.subjects) }
    }

    /// The number of matrix cells in all the pairs.
    pub fn cells(&self) -> u64 {
        let length = |sequence: &Sequence| sequence.residues.len() as u128;
        let rows: u128 = self.queries.iter().map(length).sum();
        let cells = match self.subjects.iter().map(length).sum() {
            0 => (rows * rows - self.queries.iter().map(|query| length(query).pow(2)).sum::<u128>()) / 2,
            columns => rows * columns,
        };
        cells.try_into().unwrap_or(u64::MAX)
    }

    /// Runs the request. Each query's hits are in the order of its subjects. Pairs run in parallel, in batches that fit
    /// in `memory` bytes together with their results.
    pub fn result_chunks<'a>(
        &'a self,
        level: SimdLevel,
        memory: usize,
        control: &'a SearchControl,
    ) -> impl Iterator<Item = Result<ResultChunk>> + Send + 'a {
        // Traceback fills the matrix again, and a little more.
        control.add_total(self.cells().saturating_mul(if self.options.alignments { 9 } else { 4 }) / 4);
        let letters = |sequence: &Sequence| sequence.residues.iter().fold(0_u32, |set, &residue| set | 1 << residue);
        let letter_sets: Vec<u32> = self.queries.iter().chain(&self.subjects).map(letters).collect();
        // For one query: each subject that will be a hit, with an empty result chunk that has the number of hits. A
        // query without hits gets one chunk and `None`. The hits are known before aligning, because a local score is
        // above 0 exactly if some query letter scores above 0 against some subject letter.
        let pairs_of = move |query: usize| {
            let scores_positive =
                |b: u8| (0..PAD).any(|a| letter_sets[query] >> a & 1 == 1 && self.scheme.matrix.score(a, b) > 0);
            let wanted = (0..PAD)
                .filter(|&b| self.options.mode != AlignMode::Local || scores_positive(b))
                .fold(0, |set, b| set | 1 << b);
            let (first, subjects) = self.subjects_of(query);
            let numbered = (first..).zip(subjects).zip(&letter_sets[letter_sets.len() - subjects.len()..]);
            let hits: Vec<_> = numbered.filter(|&(_, set)| set & wanted != 0).map(|(subject, _)| subject).collect();
            let total_hits = hits.len();
            (0..total_hits.max(1)).map(move |index| {
                (
                    ResultChunk { query, total_hits, is_last: index + 1 >= total_hits, ..ResultChunk::default() },
                    hits.get(index).copied(),
                )
            })
        };
        let mut pairs = (0..self.queries.len()).flat_map(pairs_of).peekable();
        let mut ready = VecDeque::<ResultChunk>::new();
        std::iter::from_fn(move || {
            let mut batch = Vec::new();
            let mut bytes = 0;
            while ready.is_empty()
                && let Some(pair) = pairs.next_if(|(chunk, subject)| {
                    let subject_bytes = subject
                        .map_or(0, |(_, subject)| subject.title.len() + BYTES_PER_LETTER * subject.residues.len());
                    bytes += BYTES_PER_LETTER * self.queries[chunk.query].residues.len() + subject_bytes;
                    batch.is_empty() || (bytes <= memory && batch.len() < MAX_BATCH_PAIRS)
                })
            {
                batch.push(pair);
            }
            let aligner =
                Aligner { level, gaps: self.scheme.gaps, mode: self.options.mode, control, reports_progress: true };
            let complete = |(chunk, subject): (ResultChunk, Option<(usize, &Sequence)>)| {
                let hit = subject.map(|(record, subject)| {
                    self.align_pair(&aligner, &self.queries[chunk.query].residues, record, subject)
                });
                Ok(ResultChunk { hits: Vec::from_iter(hit.transpose()?), ..chunk })
            };
            let done: Vec<ResultChunk> = match batch.into_par_iter().map(complete).collect() {
                Ok(done) => done,
                Err(error) => return Some(Err(error)),
            };
            for chunk in done {
                match ready.back_mut().filter(|earlier| earlier.query == chunk.query) {
                    Some(earlier) => {
                        earlier.hits.extend(chunk.hits);
                        earlier.is_last = chunk.is_last;
                    }
                    None => ready.push_back(chunk),
                }
            }
            ready.pop_front().map(Ok)
        })
    }

    fn align_pair(
        &self,
        aligner: &Aligner,
        query: &[u8],
        record: usize,
        Sequence { title, residues, .. }: &Sequence,
    ) -> Result<Hit> {
        let profile = self.scheme.matrix.query_profile(query);
        let lengths = [query.len(), residues.len()];
        let input = AlignInput {
            frame_pair: FramePair::FORWARD,
            profile: profile.as_slice(),
            query,
            subject: residues,
            lengths,
        };
        let AlignOptions {
            mode,
            min_score,
            evalue,
            max_hsps,
            split_drop,
            alignments: keeps_alignments,
            row_scores,
            ..
        } = self.options;
        let matrix = &self.scheme.matrix;
        let &Self { alphabet, statistics, .. } = self;
        let space = DatabaseSize { records: 1, residues: residues.len() as u64 };
        let max_hsps = max_hsps.get();
        let hsp_builder = HspBuilder {
            matrix,
            alphabet,
            significance: Significance { statistics, space, max_evalue: evalue },
            min_score,
            max_hsps,
            split_drop,
            keeps_alignments,
        };
        let mut hit = if self.options.needs_secondary_hsps() {
            let whole = ScoredColumns { input: 0, columns: 0..residues.len(), score: i32::MAX };
            hsp_builder.build_hit(aligner, &[input], |finder| finder.find(vec![whole]))?.0
        } else {
            let path = keeps_alignments.then(|| aligner.align(input.profile, residues)).transpose()?;
            let score = path.as_ref().map_or_else(|| aligner.score(input.profile, residues), |path| Ok(path.score))?;
            Hit { best: hsp_builder.build_hsp(&input, score, path.as_ref()), ..Hit::default() }
        };
        if row_scores {
            let scorer = PairScorer { level: aligner.level, gaps: aligner.gaps, control: aligner.control };
            hit.row_scores = scorer.row_scores(input.profile, residues, &mut VectorScratch::default())?;
        }
        let edit_distance = (mode == AlignMode::Edit).then_some(hit.best.score.unsigned_abs());
        Ok(Hit { record: record as u32, title: title.clone(), length: residues.len() as u32, edit_distance, ..hit })
    }
}
