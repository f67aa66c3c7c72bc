//! Tests of databases that are converted from BLAST's, and of their cache.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::super::*;
use crate::blastdb::BlastDb;
use crate::blastdb::tests::write_protein_volume;
use crate::sequence::decode;

const WITH_BLAST_META: &[u8] = include_bytes!("../../../../tests/fixtures/version-1-labelled.swdb");

fn load(source: &Path, folder: &Path, max_bytes: u64) -> Database {
    let cache = Some(ConversionCache { folder: folder.to_owned(), max_bytes, min_letters: 0 });
    DatabaseLoader { cache, ..DatabaseLoader::default() }.load(&[source.to_owned()]).unwrap()
}

fn letters(database: &Database) -> String {
    let mut subjects = Vec::from_iter((0..3).map(|subject| decode(database.sequences().residues(subject).unwrap())));
    subjects.sort();
    subjects.join(" ")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    files.filter(|file| file.extension().is_some_and(|extension| extension != "lock")).collect()
}

#[test]
fn a_stored_database_keeps_its_blast_meta_and_so_does_one_built_from_it() {
    let stored = super::open(WITH_BLAST_META).unwrap();
    let mut writer = DatabaseLoader::default().writer();
    writer.push(&Sequence::new("plain", vec![1]), None).unwrap();
    writer.add(DatabaseInput::Native(super::open(WITH_BLAST_META).unwrap().into())).unwrap();
    writer.push(&Sequence::new("plain", vec![1]), None).unwrap();
    let joined = writer.into_database().unwrap();
    assert_eq!((stored.title(0).unwrap(), &*stored.summary().origin.title), ("a one\x01b two", "Toy"));
    assert_eq!(stored.blast_meta(0), Some(BlastRecordMeta { ordinal: None, taxa: vec![9, 8] }));
    assert_eq!(
        [0, 1, 2, 3].map(|record| joined.blast_meta(record)),
        [None, stored.blast_meta(0), stored.blast_meta(1), None]
    );
}

#[test]
fn only_a_whole_and_lone_blast_database_is_a_databases_origin() {
    let title = |extra_records: usize| {
        let mut writer = DatabaseLoader::default().writer();
        writer.add(DatabaseInput::Native(super::open(WITH_BLAST_META).unwrap().into())).unwrap();
        for _ in 0..extra_records {
            writer.add_sequence(&Sequence::new("extra", vec![1]), std::iter::empty()).unwrap();
        }
        writer.into_database().unwrap().summary().origin.title.clone()
    };
    assert_eq!([0, 1, 2].map(title), ["Toy", "", ""]);
}

#[test]
fn the_cache_is_shared_and_follows_its_source_and_replaces_damaged_entries() {
    let folder = tempfile::tempdir().unwrap();
    let [source, cache] = ["p", "cache"].map(|name| folder.path().join(name));
    let read = || letters(&load(&source, &cache, 1 << 20));
    let only_entry = || <[PathBuf; 1]>::try_from(entries(&cache)).map(|[entry]| entry).unwrap();
    write_protein_volume(&source, 1);
    std::thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(|| assert_eq!(read(), "*XO MK WA")))));
    let entry = only_entry();
    let held = File::open(only_entry()).unwrap();
    assert_eq!((read(), fs::metadata(&entry).unwrap().ino()), ("*XO MK WA".to_owned(), held.metadata().unwrap().ino()));

    let intact = fs::read(&entry).unwrap();
    for offset in (0..intact.len()).step_by(23) {
        let mut bytes = intact.clone();
        bytes[offset] ^= 1;
        fs::write(&entry, bytes).unwrap();
        assert_eq!((read(), fs::read(&entry).unwrap()), ("*XO MK WA".to_owned(), intact.clone()), "byte {offset}");
    }
    // Waits for the file system's clock to tick. Converting a database that is large enough to cache takes longer.
    std::thread::sleep(std::time::Duration::from_millis(20));
    write_protein_volume(&source, 3);
    assert_eq!(read(), "*XO MK WC");
    assert_ne!(only_entry(), entry);
}

#[test]
fn the_cache_keeps_to_its_limit_and_to_its_own_files_and_is_not_needed() {
    let folder = tempfile::tempdir().unwrap();
    let [a, b, c, cache] = ["a", "b", "c", "cache"].map(|name| folder.path().join(name));
    [&a, &b, &c].into_iter().for_each(|source| write_protein_volume(source, 1));
    load(&a, &cache, 1 << 20);
    let first = entries(&cache).remove(0);
    let size = fs::metadata(&first).unwrap().len();
    for source in [&b, &a, &c] {
        std::thread::sleep(std::time::Duration::from_millis(20));
        load(source, &cache, 2 * size);
    }
    assert!(entries(&cache).len() == 2 && first.exists());

    fs::write(cache.join("mine.swdb"), "").unwrap();
    fs::remove_file(a.with_extension("pin")).unwrap();
    assert_eq!(letters(&load(&b, &cache, size - 1)), "*XO MK WA");
    assert_eq!(entries(&cache), [cache.join("mine.swdb")]);
    assert_eq!(letters(&load(&b, &cache.join("mine.swdb/below"), 1 << 20)), "*XO MK WA");

    // With the shipped threshold, a database this small is not worth an entry.
    let source = BlastDb::find(&b, None).unwrap().unwrap();
    assert!(ConversionCache::new(cache.clone(), 1 << 30).open(&source).unwrap().is_none());
}
