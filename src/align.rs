//! `align`: given pairs of sequences, side by side.

use std::collections::VecDeque;

use rayon::prelude::*;

use swoop_simd::{Buffer, Level};

use crate::answer::{Hit, Part, Tracer};
use crate::error::{Error, Result};
use crate::options::AlignOptions;
use crate::pair::{Aligner, Matchup, Mode, PairScorer, Stretch};
use crate::scoring::{Choice, Scheme, Space, Statistics};
use crate::sequence::{Alphabet, Census, PAD, Pairing, Sequence};
use crate::threads::Control;

/// What traceback and its result take for each letter of a pair, at most.
const BYTES_PER_LETTER: usize = 128;
const MAX_WAVE: usize = 4096;
/// Scores, and the margins that tiles keep around them, stay inside 32 bits below this.
const MAX_MAGNITUDE: u64 = 1 << 28;

/// Each query against each subject, or with no subjects, against each later query.
pub struct Comparison {
    pub queries: Vec<Sequence>,
    pub subjects: Vec<Sequence>,
    pub options: AlignOptions,
    pub alphabet: Alphabet,
    /// About the guess of that.
    pub doubt: Option<String>,
    scheme: Scheme,
    statistics: Option<Statistics>,
}

impl Comparison {
    pub fn new(mut queries: Vec<Sequence>, mut subjects: Vec<Sequence>, options: AlignOptions) -> Result<Self> {
        let mut census = Census::default();
        queries.iter().chain(&subjects).for_each(|sequence| census.add(&sequence.residues));
        let alphabet = options.alphabet.unwrap_or(census.alphabet());
        let conformed = queries.iter_mut().chain(&mut subjects).try_for_each(|sequence| sequence.conform(alphabet));
        conformed.map_err(|error| match (options.alphabet, alphabet) {
            (None, Alphabet::Dna) => error.about("taken for DNA (--alphabet says otherwise)"),
            _ => error,
        })?;
        if queries.len() + subjects.len().min(1) < 2 {
            return Err(Error::input("there is no pair to align"));
        }
        if options.row_scores && options.mode != Mode::Local {
            return Err(Error::usage("row scores are for the local mode"));
        }
        if options.looks_further() && options.mode != Mode::Local {
            return Err(Error::usage("--max-hsps and --split-drop are for the local mode"));
        }
        if !options.looks_further() && (options.evalue.is_some() || options.min_score > 1) {
            return Err(Error::usage(
                "--evalue and --min-score cut the alignments after the first, so they need --max-hsps",
            ));
        }
        let scoring = options.scoring.choice()?;
        let scheme = match options.mode {
            Mode::Edit if scoring != Choice::default() => {
                return Err(Error::usage("the edit mode has fixed costs, and takes no scoring"));
            }
            Mode::Edit => Scheme::unit(),
            _ => Scheme::new(&scoring, alphabet)?,
        };

        let longest =
            |sequences: &[Sequence]| sequences.iter().map(|sequence| sequence.residues.len() as u64).fold(0, u64::max);
        let (rows, columns) = (longest(&queries), longest(if subjects.is_empty() { &queries } else { &subjects }));
        let gap_letters = if options.mode == Mode::Local { 0 } else { rows + columns };
        if rows.min(columns) * scheme.matrix.palette().highest() as u64 + gap_letters * scheme.gaps.extend as u64
            >= MAX_MAGNITUDE
        {
            return Err(Error::limit(format!(
                "sequences this long could score past the limit of ±{MAX_MAGNITUDE} under this scoring"
            )));
        }
        let statistics =
            Statistics::for_cut(&scheme, alphabet, options.evalue)?.filter(|_| options.mode == Mode::Local);
        let stray = queries.iter().chain(&subjects).find(|own| alphabet == Alphabet::Protein && own.is_stray_dna());
        let stray = stray.map(|own| format!("sequence {:.80} looks like DNA, but is aligned as a protein", own.id()));
        let doubt = census.doubt().map(str::to_owned).or(stray).filter(|_| options.alphabet.is_none());
        Ok(Self { queries, subjects, doubt, options, alphabet, scheme, statistics })
    }

    /// A query's subjects, and the number of the first.
    fn subjects_of(&self, query: usize) -> (usize, &[Sequence]) {
        if self.subjects.is_empty() { (query + 1, &self.queries[query + 1..]) } else { (0, &self.subjects) }
    }

    pub fn cells(&self) -> u64 {
        let length = |sequence: &Sequence| sequence.residues.len() as u128;
        let rows: u128 = self.queries.iter().map(length).sum();
        let cells = match self.subjects.iter().map(length).sum() {
            0 => (rows * rows - self.queries.iter().map(|query| length(query).pow(2)).sum::<u128>()) / 2,
            columns => rows * columns,
        };
        cells.try_into().unwrap_or(u64::MAX)
    }

    /// The hits in the subjects' order. Pairs run together while they and their results fit `memory`.
    pub fn parts<'a>(
        &'a self,
        level: Level,
        memory: usize,
        control: &'a Control,
    ) -> impl Iterator<Item = Result<Part>> + Send + 'a {
        // Traceback fills the matrix again, and a little more.
        control.expect(self.cells().saturating_mul(if self.options.alignments { 9 } else { 4 }) / 4);
        let letters = |sequence: &Sequence| sequence.residues.iter().fold(0_u32, |set, &residue| set | 1 << residue);
        let sets: Vec<u32> = self.queries.iter().chain(&self.subjects).map(letters).collect();
        // Each query's subjects that will be hits, or one `None`, with their count. A local score is
        // above 0 just if some two letters score so.
        let pairs_of = move |query: usize| {
            let pairs_well = |b: u8| (0..PAD).any(|a| sets[query] >> a & 1 == 1 && self.scheme.matrix.score(a, b) > 0);
            let wanted =
                (0..PAD).filter(|&b| self.options.mode != Mode::Local || pairs_well(b)).fold(0, |set, b| set | 1 << b);
            let (first, subjects) = self.subjects_of(query);
            let numbered = (first..).zip(subjects).zip(&sets[sets.len() - subjects.len()..]);
            let hits: Vec<_> = numbered.filter(|&(_, set)| set & wanted != 0).map(|(subject, _)| subject).collect();
            let total = hits.len();
            (0..total.max(1)).map(move |index| {
                (Part { query, total, last: index + 1 >= total, ..Part::default() }, hits.get(index).copied())
            })
        };
        let (mut pairs, mut ready) = ((0..self.queries.len()).flat_map(pairs_of).peekable(), VecDeque::<Part>::new());
        std::iter::from_fn(move || {
            let (mut wave, mut bytes) = (Vec::new(), 0);
            while ready.is_empty()
                && let Some(pair) = pairs.next_if(|(part, subject)| {
                    let subject_bytes = subject
                        .map_or(0, |(_, subject)| subject.title.len() + BYTES_PER_LETTER * subject.residues.len());
                    bytes += BYTES_PER_LETTER * self.queries[part.query].residues.len() + subject_bytes;
                    wave.is_empty() || (bytes <= memory && wave.len() < MAX_WAVE)
                })
            {
                wave.push(pair);
            }
            let aligner = Aligner { level, gaps: self.scheme.gaps, mode: self.options.mode, control, reports: true };
            let complete = |(part, subject): (Part, Option<(usize, &Sequence)>)| {
                let hit = subject
                    .map(|(record, subject)| self.hit(&aligner, &self.queries[part.query].residues, record, subject));
                Ok(Part { hits: Vec::from_iter(hit.transpose()?), ..part })
            };
            let done: Vec<Part> = match wave.into_par_iter().map(complete).collect() {
                Ok(done) => done,
                Err(error) => return Some(Err(error)),
            };
            for part in done {
                match ready.back_mut().filter(|earlier| earlier.query == part.query) {
                    Some(earlier) => {
                        earlier.hits.extend(part.hits);
                        earlier.last = part.last;
                    }
                    None => ready.push_back(part),
                }
            }
            ready.pop_front().map(Ok)
        })
    }

    fn hit(
        &self,
        aligner: &Aligner,
        query: &[u8],
        record: usize,
        Sequence { title, residues, .. }: &Sequence,
    ) -> Result<Hit> {
        let (table, lengths) = (self.scheme.matrix.table(query), [query.len(), residues.len()]);
        let matchup = Matchup { pairing: Pairing::FORWARD, rows: table.rows(), query, subject: residues, lengths };
        let AlignOptions { mode, min_score, evalue, max_hsps, split_drop, alignments, row_scores, .. } = self.options;
        let (matrix, &Self { alphabet, statistics, .. }) = (&self.scheme.matrix, self);
        let (space, max_hsps) = (Space { records: 1, residues: residues.len() as u64 }, max_hsps.get());
        let tracer =
            Tracer { matrix, alphabet, statistics, space, min_score, evalue, max_hsps, split_drop, alignments };
        let mut hit = if self.options.looks_further() {
            let whole = Stretch { matchup: 0, columns: 0..residues.len(), score: i32::MAX };
            tracer.several(aligner, &[matchup], |several| several.find(vec![whole]))?.0
        } else {
            let path = alignments.then(|| aligner.align(matchup.rows, residues)).transpose()?;
            let score = path.as_ref().map_or_else(|| aligner.score(matchup.rows, residues), |path| Ok(path.score))?;
            Hit { best: tracer.hsp(&matchup, score, path.as_ref()), ..Hit::default() }
        };
        if row_scores {
            let scorer = PairScorer { level: aligner.level, gaps: aligner.gaps, control: aligner.control };
            hit.row_scores = scorer.row_scores(matchup.rows, residues, &mut Buffer::default())?;
        }
        let distance = (mode == Mode::Edit).then_some(hit.best.score.unsigned_abs());
        Ok(Hit { record: record as u32, title: title.clone(), length: residues.len() as u32, distance, ..hit })
    }
}
