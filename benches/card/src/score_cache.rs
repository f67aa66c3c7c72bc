//! Scores and bounds from the CPU's kernels, each computed once. `CARD_MEMO` keeps them from one process to the next.
//!
//! A bound is the CPU's finest, of whole subjects, and serves for fewer rows too. So it passes a little more than a GPU's would.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{Read, Write};
use std::sync::{Arc, LazyLock, Mutex};

use swoop_simd::sweep::{InterSequenceSweep, StripWidth, SweepKernel, SweepQuery, SweepScratch, can_screen};
use swoop_simd::{CODES, GapCosts, ProfileSlice, SimdLevel};

pub static SCORE_CACHE: LazyLock<ScoreCache> = LazyLock::new(ScoreCache::open);

#[derive(Clone, Copy)]
pub struct ScoreRequest<'a> {
    pub rows: ProfileSlice<'a>,
    pub gaps: GapCosts,
    pub is_bound: bool,
    /// Whether the subjects have two codes for each column.
    pub holds_bundles: bool,
}

/// By sequence: the rows that were computed, and the score.
type CachedScores = Arc<Mutex<Vec<[u32; 2]>>>;

/// The file is a list of records: a kind, a table, a count, and as many words.
const SEQUENCE: u64 = 0;
const PROFILE: u64 = 1;
const SCORES: u64 = 2;

#[derive(Default)]
struct CacheIndex {
    sequences: HashMap<u64, u32>,
    /// A hash of the question, and then one of each row.
    tables: Vec<(Vec<u64>, CachedScores)>,
}

pub struct ScoreCache {
    known: Mutex<CacheIndex>,
    file: Mutex<File>,
}

fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    hasher.finish()
}

impl CacheIndex {
    fn apply_record(&mut self, kind: u64, table: usize, words: &[u64]) {
        match kind {
            SEQUENCE => words.iter().for_each(|&hash| _ = self.sequences.insert(hash, self.sequences.len() as u32 + 1)),
            PROFILE if table == self.tables.len() => self.tables.push((words.to_vec(), CachedScores::default())),
            PROFILE => self.tables[table].0 = words.to_vec(),
            _ => {
                let mut scores = self.tables[table].1.lock().unwrap();
                for [sequence, score] in words[1..].iter().map(|&word| bytemuck::cast::<_, [u32; 2]>(word)) {
                    let length = scores.len().max(sequence as usize + 1);
                    scores.resize(length, [0; 2]);
                    scores[sequence as usize] = [words[0] as u32, score];
                }
            }
        }
    }
}

impl ScoreCache {
    fn open() -> Self {
        let path = std::env::var("CARD_MEMO").expect("CARD_MEMO");
        let mut file = File::options().read(true).append(true).create(true).open(path).expect("CARD_MEMO");
        let (mut known, mut head) = (CacheIndex::default(), [0_u64; 3]);
        while file.read_exact(bytemuck::bytes_of_mut(&mut head)).is_ok() {
            let mut words = vec![0; head[2] as usize];
            file.read_exact(bytemuck::cast_slice_mut(&mut words)).expect("CARD_MEMO is cut short");
            known.apply_record(head[0], head[1] as usize, &words);
        }
        Self { known: Mutex::new(known), file: Mutex::new(file) }
    }

    fn append_record(&self, known: &mut CacheIndex, kind: u64, table: usize, words: &[u64]) {
        known.apply_record(kind, table, words);
        let record = [&[kind, table as u64, words.len() as u64], words].concat();
        self.file.lock().unwrap().write_all(bytemuck::cast_slice(&record)).expect("CARD_MEMO");
    }

    /// Equal sequences have equal numbers, and none has 0.
    pub fn sequence_ids(&self, sequences: &[&[u8]]) -> Vec<u32> {
        let hashes = Vec::from_iter(sequences.iter().map(|sequence| hash(sequence)));
        let known = &mut *self.known.lock().unwrap();
        let found = Vec::from_iter(hashes.iter().map(|hash| known.sequences.get(hash).copied()));
        let mut new =
            Vec::from_iter(hashes.iter().zip(&found).filter_map(|(&hash, found)| found.is_none().then_some(hash)));
        new.sort_unstable();
        new.dedup();
        if !new.is_empty() {
            self.append_record(known, SEQUENCE, 0, &new);
        }
        hashes.iter().zip(found).map(|(hash, found)| found.unwrap_or_else(|| known.sequences[hash])).collect()
    }

    fn profile_entry(
        &self,
        ScoreRequest { rows, gaps, is_bound, holds_bundles }: ScoreRequest,
    ) -> (usize, CachedScores) {
        let request = [gaps.open, gaps.extend, is_bound.into(), holds_bundles.into()];
        let row = |&kind: &u16| hash(bytemuck::bytes_of(&rows.unique_rows.rows()[usize::from(kind)]));
        let own = Vec::from_iter([hash(bytemuck::bytes_of(&request))].into_iter().chain(rows.row_ids.iter().map(row)));
        let known = &mut *self.known.lock().unwrap();
        let serves =
            |other: &[u64]| if is_bound { other.starts_with(&own) || own.starts_with(other) } else { other == own };
        let table = known.tables.iter().position(|(other, _)| serves(other)).unwrap_or(known.tables.len());
        if known.tables.get(table).is_none_or(|(other, _)| other.len() < own.len()) {
            self.append_record(known, PROFILE, table, &own);
        }
        (table, known.tables[table].1.clone())
    }

    /// `letters` gives those of a sequence by its place among the numbers.
    pub fn scores(&self, request: ScoreRequest, numbers: &[u32], letters: impl Fn(usize) -> Vec<u8>) -> Vec<u32> {
        let ((table, scores), rows) = (self.profile_entry(request), request.rows.len());
        let lookup = || {
            let scores = scores.lock().unwrap();
            let known = |&number: &u32| scores.get(number as usize).filter(|known| known[0] as usize >= rows);
            Vec::from_iter(numbers.iter().map(|number| known(number).map(|known| known[1])))
        };
        let known = lookup();
        let missing = Vec::from_iter((0..numbers.len()).filter(|&place| known[place].is_none()));
        if missing.is_empty() {
            return known.into_iter().flatten().collect();
        }
        let (mut words, scratch) = (vec![rows as u64], &mut SweepScratch::default());
        for places in missing.chunks(1024) {
            let subjects = Vec::from_iter(places.iter().map(|&place| letters(place)));
            let found = places.iter().zip(compute(request, &subjects, scratch));
            words.extend(found.map(|(&place, score)| bytemuck::cast::<_, u64>([numbers[place], score])));
        }
        self.append_record(&mut self.known.lock().unwrap(), SCORES, table, &words);
        let mut computed = words[1..].iter().map(|&word| bytemuck::cast::<_, [u32; 2]>(word)[1]);
        known.into_iter().filter_map(|score| score.or_else(|| computed.next())).collect()
    }
}

fn compute(request: ScoreRequest, subjects: &[Vec<u8>], scratch: &mut SweepScratch) -> Vec<u32> {
    let (ScoreRequest { rows, gaps, is_bound, holds_bundles }, level) = (request, SimdLevel::available()[0]);
    let (mut scores, queries) = (vec![None; subjects.len()], &[SweepQuery { rows, slack: 0, min_score: 0 }]);
    let screen = (is_bound && can_screen(rows.unique_rows)).then_some(SweepKernel::Screen(StripWidth::Narrow));
    for kernel in screen.into_iter().chain((!holds_bundles).then_some(SweepKernel::Exact16)) {
        let open = Vec::from_iter((0..subjects.len()).filter(|&place| scores[place].is_none()));
        for places in open.chunks(kernel.lanes(level)) {
            let subjects = &Vec::from_iter(places.iter().map(|&place| &subjects[place][..]));
            let sweep =
                InterSequenceSweep { kernel, gaps, subjects, holds_bundles, queries, is_cancelled: &|| false, scratch };
            sweep.fill(level).into_iter().flatten().for_each(|reached| scores[places[reached.subject]] = reached.score);
        }
    }
    let plainly = |subject| row_scores(request, subject).into_iter().fold(0, u32::max);
    scores.into_iter().zip(subjects).map(|(score, subject)| score.unwrap_or_else(|| plainly(subject))).collect()
}

pub fn row_scores(ScoreRequest { rows, gaps, holds_bundles, .. }: ScoreRequest, subject: &[u8]) -> Vec<u32> {
    let (mut left, mut e, mut best) = (vec![0; rows.len()], vec![0; rows.len()], vec![0; rows.len()]);
    for codes in subject.chunks(1 + usize::from(holds_bundles)) {
        let [first, last] = [codes[0], codes[codes.len() - 1]].map(|code| code % CODES as u8);
        let (mut diagonal, mut above, mut f) = (0, 0, 0);
        for row in 0..rows.len() {
            e[row] = (e[row] - gaps.extend).max(left[row] - gaps.first_letter());
            f = (f - gaps.extend).max(above - gaps.first_letter());
            above = (diagonal + rows.score(row, first).max(rows.score(row, last))).max(e[row]).max(f).max(0);
            diagonal = std::mem::replace(&mut left[row], above);
            best[row] = best[row].max(above as u32);
        }
    }
    best
}
