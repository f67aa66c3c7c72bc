//! Computes the scores and bounds that `launch` reports, with the CPU's kernels, and caches them. The file that
//! `CARD_MEMO` names keeps them from one process to the next.
//!
//! A bound comes from the CPU's screen, with narrow strips and whole subjects, and is reused for any prefix of its
//! query profile. So a few more candidates pass than would on a GPU.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{Read, Write};
use std::sync::{Arc, LazyLock, Mutex};

use swoop_simd::sweep::{InterSequenceSweep, StripWidth, SweepKernel, SweepQuery, SweepScratch, can_screen};
use swoop_simd::{CODES, GapCosts, ProfileSlice, SimdLevel};

pub static SCORE_CACHE: LazyLock<ModelScoreCache> = LazyLock::new(ModelScoreCache::open);

/// What to compute for each subject: a query profile's exact score, or an upper bound of it.
#[derive(Clone, Copy)]
pub struct ModelScoreRequest<'a> {
    pub rows: ProfileSlice<'a>,
    pub gaps: GapCosts,
    pub is_bound: bool,
    /// Whether the subjects have two codes for each column.
    pub holds_bundles: bool,
}

/// One query profile's scores, by sequence id: the number of query rows that were computed, and the score.
type ModelCachedScores = Arc<Mutex<Vec<[u32; 2]>>>;

// The cache file is a list of entries of 64-bit words: one of these kinds, a profile's index, a count, and that many
// words of data.
/// The data are the hashes of new sequences, which get the next ids.
const SEQUENCE: u64 = 0;
/// The data are a profile's key.
const PROFILE: u64 = 1;
/// The data are the number of query rows, and then a sequence id and a score in each word.
const SCORES: u64 = 2;

/// The contents of the cache file, in memory.
#[derive(Default)]
struct ModelCacheIndex {
    /// Sequence ids, by the hash of the sequence.
    sequences: HashMap<u64, u32>,
    /// Each query profile's key and scores. A key is a hash of the request's settings, then a hash of each row.
    profiles: Vec<(Vec<u64>, ModelCachedScores)>,
}

/// All scores and bounds computed so far, and the file that new ones are appended to.
pub struct ModelScoreCache {
    index: Mutex<ModelCacheIndex>,
    file: Mutex<File>,
}

fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    hasher.finish()
}

impl ModelCacheIndex {
    fn apply_entry(&mut self, kind: u64, profile: usize, words: &[u64]) {
        match kind {
            SEQUENCE => words.iter().for_each(|&hash| _ = self.sequences.insert(hash, self.sequences.len() as u32 + 1)),
            PROFILE if profile == self.profiles.len() => {
                self.profiles.push((words.to_vec(), ModelCachedScores::default()))
            }
            PROFILE => self.profiles[profile].0 = words.to_vec(),
            _ => {
                let mut scores = self.profiles[profile].1.lock().unwrap();
                for [sequence, score] in words[1..].iter().map(|&word| bytemuck::cast::<_, [u32; 2]>(word)) {
                    let length = scores.len().max(sequence as usize + 1);
                    scores.resize(length, [0; 2]);
                    scores[sequence as usize] = [words[0] as u32, score];
                }
            }
        }
    }
}

impl ModelScoreCache {
    fn open() -> Self {
        let path = std::env::var("CARD_MEMO").expect("CARD_MEMO");
        let mut file = File::options().read(true).append(true).create(true).open(path).expect("CARD_MEMO");
        let mut index = ModelCacheIndex::default();
        let mut header = [0_u64; 3];
        while file.read_exact(bytemuck::bytes_of_mut(&mut header)).is_ok() {
            let mut words = vec![0; header[2] as usize];
            file.read_exact(bytemuck::cast_slice_mut(&mut words)).expect("CARD_MEMO is cut short");
            index.apply_entry(header[0], header[1] as usize, &words);
        }
        Self { index: Mutex::new(index), file: Mutex::new(file) }
    }

    fn append_entry(&self, index: &mut ModelCacheIndex, kind: u64, profile: usize, words: &[u64]) {
        index.apply_entry(kind, profile, words);
        let entry = [&[kind, profile as u64, words.len() as u64], words].concat();
        self.file.lock().unwrap().write_all(bytemuck::cast_slice(&entry)).expect("CARD_MEMO");
    }

    /// An id for each sequence. Equal sequences have equal ids, and no id is 0.
    pub fn sequence_ids(&self, sequences: &[&[u8]]) -> Vec<u32> {
        let hashes = Vec::from_iter(sequences.iter().map(|sequence| hash(sequence)));
        let index = &mut *self.index.lock().unwrap();
        let found = Vec::from_iter(hashes.iter().map(|hash| index.sequences.get(hash).copied()));
        let mut new =
            Vec::from_iter(hashes.iter().zip(&found).filter_map(|(&hash, found)| found.is_none().then_some(hash)));
        new.sort_unstable();
        new.dedup();
        if !new.is_empty() {
            self.append_entry(index, SEQUENCE, 0, &new);
        }
        hashes.iter().zip(found).map(|(hash, found)| found.unwrap_or_else(|| index.sequences[hash])).collect()
    }

    /// Finds or adds the request's query profile. For bounds, two profiles match if one is a prefix of the other.
    fn profile_entry(
        &self,
        ModelScoreRequest { rows, gaps, is_bound, holds_bundles }: ModelScoreRequest,
    ) -> (usize, ModelCachedScores) {
        let request = [gaps.open, gaps.extend, is_bound.into(), holds_bundles.into()];
        let row = |&row_id: &u16| hash(bytemuck::bytes_of(&rows.unique_rows.rows()[usize::from(row_id)]));
        let key = Vec::from_iter([hash(bytemuck::bytes_of(&request))].into_iter().chain(rows.row_ids.iter().map(row)));
        let index = &mut *self.index.lock().unwrap();
        let matches =
            |other: &[u64]| if is_bound { other.starts_with(&key) || key.starts_with(other) } else { other == key };
        let profile = index.profiles.iter().position(|(other, _)| matches(other)).unwrap_or(index.profiles.len());
        if index.profiles.get(profile).is_none_or(|(other, _)| other.len() < key.len()) {
            self.append_entry(index, PROFILE, profile, &key);
        }
        (profile, index.profiles[profile].1.clone())
    }

    /// The score or bound of each sequence in `ids`. `letters(i)` gives the letters of `ids[i]`, if they are needed.
    pub fn scores(&self, request: ModelScoreRequest, ids: &[u32], letters: impl Fn(usize) -> Vec<u8>) -> Vec<u32> {
        let (profile, scores) = self.profile_entry(request);
        let rows = request.rows.len();
        let lookup = || {
            let scores = scores.lock().unwrap();
            let cached = |&id: &u32| scores.get(id as usize).filter(|cached| cached[0] as usize >= rows);
            Vec::from_iter(ids.iter().map(|id| cached(id).map(|cached| cached[1])))
        };
        let cached = lookup();
        let missing = Vec::from_iter((0..ids.len()).filter(|&position| cached[position].is_none()));
        if missing.is_empty() {
            return cached.into_iter().flatten().collect();
        }
        let mut words = vec![rows as u64];
        let scratch = &mut SweepScratch::default();
        for positions in missing.chunks(1024) {
            let subjects = Vec::from_iter(positions.iter().map(|&position| letters(position)));
            let found = positions.iter().zip(compute(request, &subjects, scratch));
            words.extend(found.map(|(&position, score)| bytemuck::cast::<_, u64>([ids[position], score])));
        }
        self.append_entry(&mut self.index.lock().unwrap(), SCORES, profile, &words);
        let mut computed = words[1..].iter().map(|&word| bytemuck::cast::<_, [u32; 2]>(word)[1]);
        cached.into_iter().filter_map(|score| score.or_else(|| computed.next())).collect()
    }
}

/// Tries the screen if bounds are wanted, then the 16-bit exact kernel, then scalar code, each on the subjects that are
/// left.
fn compute(request: ModelScoreRequest, subjects: &[Vec<u8>], scratch: &mut SweepScratch) -> Vec<u32> {
    let ModelScoreRequest { rows, gaps, is_bound, holds_bundles } = request;
    let level = SimdLevel::available()[0];
    let mut scores = vec![None; subjects.len()];
    let queries = &[SweepQuery { rows, slack: 0, min_score: 0 }];
    let screen = (is_bound && can_screen(rows.unique_rows)).then_some(SweepKernel::Screen(StripWidth::Narrow));
    for kernel in screen.into_iter().chain((!holds_bundles).then_some(SweepKernel::Exact16)) {
        let unscored = Vec::from_iter((0..subjects.len()).filter(|&position| scores[position].is_none()));
        for positions in unscored.chunks(kernel.lanes(level)) {
            let subjects = &Vec::from_iter(positions.iter().map(|&position| &subjects[position][..]));
            let sweep =
                InterSequenceSweep { kernel, gaps, subjects, holds_bundles, queries, is_cancelled: &|| false, scratch };
            sweep
                .fill(level)
                .into_iter()
                .flatten()
                .for_each(|reached| scores[positions[reached.subject]] = reached.score);
        }
    }
    let scalar_score = |subject| row_scores(request, subject).into_iter().fold(0, u32::max);
    scores.into_iter().zip(subjects).map(|(score, subject)| score.unwrap_or_else(|| scalar_score(subject))).collect()
}

/// The highest H in each query row, by the scalar recurrence. A bundle's column scores as the better of its two codes.
pub fn row_scores(ModelScoreRequest { rows, gaps, holds_bundles, .. }: ModelScoreRequest, subject: &[u8]) -> Vec<u32> {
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
