//! Translates a DNA database in six frames, for a translated search to scan. A server keeps the translations between
//! requests.

use std::sync::{Arc, Mutex, OnceLock};

use super::Database;
use super::sequence_set::{SequenceSet, next_set_id};
use crate::error::{Error, ErrorKind, Result};
use crate::sequence::{Frame, GeneticCode, Strand, Translator};
use crate::threads::lock;

/// All subjects in one frame: the storage behind a [`SequenceSet`].
struct SubjectsInFrame {
    residues: Vec<u8>,
    starts: Vec<u64>,
    id: u64,
}

/// A database translated by one genetic code. Each frame is a sequence set with the database's subject numbers. A
/// subject that is too short for a codon is empty there.
pub struct TranslatedDatabase {
    /// The id of the database's sequence set, and the genetic code.
    key: (u64, GeneticCode),
    /// The memory that the translation takes once all six frames exist.
    bytes: usize,
    frames: [OnceLock<SubjectsInFrame>; 6],
}

impl TranslatedDatabase {
    /// The subjects in one frame. A frame is translated on first use, so a cluster's master translates nothing.
    pub fn sequences(&self, database: &Database, frame: Frame) -> SequenceSet<'_> {
        // Not in parallel: a pool thread that waited for the pool inside `get_or_init` could steal a job that waits for
        // this same frame, and deadlock.
        let translate = || {
            let translator = Translator::new(self.key.1);
            let append = translator.for_frame(frame);
            let stored = database.sequences();
            let mut residues = Vec::with_capacity(stored.total_length(0..stored.count()) / 3);
            let mut starts = Vec::with_capacity(stored.count() as usize + 1);
            starts.push(0);
            for subject in 0..stored.count() {
                append(stored.residues(subject).expect("TranslationCache::get verified every residue"), &mut residues);
                starts.push(residues.len() as u64);
            }
            tracing::debug!(frame = frame.number(), code = self.key.1.number, "translated");
            SubjectsInFrame { residues, starts, id: next_set_id() }
        };
        let index = 3 * usize::from(frame.strand == Strand::Minus) + usize::from(frame.phase.unwrap_or(0));
        let SubjectsInFrame { residues, starts, id } = self.frames[index].get_or_init(translate);
        SequenceSet::new(residues, starts, None, [self.key.0, *id])
    }
}

/// Translated databases within a memory budget. Those that no request is using are evicted to make space, the least
/// recently used first.
pub struct TranslationCache {
    max_bytes: usize,
    /// The most recently used is last.
    entries: Mutex<Vec<Arc<TranslatedDatabase>>>,
}

impl TranslationCache {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, entries: Mutex::default() }
    }

    pub fn unlimited() -> Self {
        Self::new(usize::MAX)
    }

    /// The database's translation by this code. Fails if it does not fit the budget beside the translations in use.
    pub fn get(&self, database: &Database, code: GeneticCode) -> Result<Arc<TranslatedDatabase>> {
        let key = (database.sequences().id, code);
        let budget = self.max_bytes;
        let bytes = 2 * database.all_residues()?.len() + 6 * size_of::<u64>() * (database.subject_count() as usize + 1);
        if bytes > budget {
            return Err(Error::limit(format!(
                "the translated database takes {bytes} bytes: this server's limit is {budget} (--translated-memory)"
            )));
        }
        let mut entries = lock(&self.entries);
        let known = entries.iter().position(|translation| translation.key == key).map(|index| entries.remove(index));
        while total_bytes(&entries) + bytes > budget {
            let idle = entries.iter().position(is_idle).ok_or_else(|| {
                let cause = "other requests' translated databases fill this server's limit";
                Error::new(ErrorKind::Busy, format!("{cause} of {budget} bytes (--translated-memory); try again later"))
            })?;
            entries.remove(idle);
        }
        let translation =
            known.unwrap_or_else(|| Arc::new(TranslatedDatabase { key, bytes, frames: Default::default() }));
        entries.push(translation.clone());
        Ok(translation)
    }

    /// The bytes that count against the budget.
    pub fn bytes(&self) -> usize {
        total_bytes(&lock(&self.entries))
    }

    /// Frees the translations of a database that has been replaced, unless a request is using them.
    pub fn evict(&self, database: &Database) {
        lock(&self.entries).retain(|translation| translation.key.0 != database.sequences().id || !is_idle(translation));
    }
}

fn total_bytes(entries: &[Arc<TranslatedDatabase>]) -> usize {
    entries.iter().map(|translation| translation.bytes).sum()
}

fn is_idle(translation: &Arc<TranslatedDatabase>) -> bool {
    Arc::strong_count(translation) == 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sequence::Alphabet;
    use crate::testing::encode;

    #[test]
    fn the_budget_keeps_what_is_in_use_and_then_what_was_used_last() {
        let database = Database::from_residues(Alphabet::Dna, &[encode(&"ACG".repeat(100))]).unwrap();
        let translations = TranslationCache::new(1500);
        let code = |number| GeneticCode::new(number).unwrap();
        let get = |number| translations.get(&database, code(number));
        let id = |number| get(number).unwrap().sequences(&database, Frame::all(&[Strand::Plus], true)[0]).id;
        let [first, second, _] = [1, 2, 1].map(id);
        let held = get(3).unwrap();
        assert_eq!((id(1), translations.bytes()), (first, 2 * (600 + 6 * 16)));
        assert_ne!(id(2), second);

        let also_held = get(4).unwrap();
        assert_eq!(get(5).err().map(|error| error.kind()), Some(ErrorKind::Busy));
        assert!(Arc::ptr_eq(&held, &get(3).unwrap()));
        drop(also_held);
        translations.evict(&database);
        assert_eq!(translations.bytes(), 696);
        assert_eq!(
            TranslationCache::new(695).get(&database, code(1)).err().map(|error| error.kind()),
            Some(ErrorKind::Limit)
        );
    }
}
