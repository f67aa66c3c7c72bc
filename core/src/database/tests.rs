//! Tests of building and opening databases, of files from earlier releases, and of damaged files.

mod blast;

use std::io::Write;

use twox_hash::XxHash3_64;

use super::format::{FileHeader, SectionEntry};
use super::*;
use crate::sequence::{TextSource, decode};
use crate::testing::CaseGenerator;

const FASTA: &str = ">a one\nMKWCHYW\n>b café\nMUO\n>c\nmkwchyw\n>d\nW*K\n";
const VERSION_1: &[u8] = include_bytes!("../../../tests/fixtures/version-1.swdb");
const SIMILAR_FASTA: &str = ">a\nMKWCHYWAGSTDEFRILV\n>b\nKWCHYWAGSTDEFRILMNP\n>c\nMKWCHYWAGSTDEYRILV\n>d\nW*K\n";
const BUNDLED: &[u8] = include_bytes!("../../../tests/fixtures/version-1-bundled.swdb");

fn build(fasta: &str) -> Result<Database> {
    let mut writer = DatabaseWriter::new(&std::env::temp_dir(), None, true);
    writer.add(DatabaseInput::Sequences(TextSource::new("in.fa", std::io::Cursor::new(fasta.to_owned()))?))?;
    writer.into_database()
}

fn open_lazily(bytes: &[u8]) -> Result<Database> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    Database::from_map(map_file(&file)?, "the.swdb")
}

fn open(bytes: &[u8]) -> Result<Database> {
    open_lazily(bytes).and_then(|database| database.verify().map(|()| database))
}

/// A line for each record, and then a line for each bundle with its members and codes.
fn read(database: &Database) -> Result<Vec<String>> {
    let mut records = Vec::new();
    for subject in 0..database.subject_count() {
        records.extend(database.records(subject).iter().map(|&record| (record, subject)));
    }
    records.sort_unstable();
    let mut lines = Vec::new();
    for (record, subject) in records {
        lines.push(format!("{}={}", database.title(record)?, decode(database.sequences().residues(subject)?)));
    }
    for (bundles, bundle) in database
        .bundles()
        .into_iter()
        .flat_map(|stored| (0..stored.sequences.count()).map(move |index| (stored, index)))
    {
        let members = Vec::from_iter(bundles.members(bundle).iter().map(|member| (member.sequence, member.offset)));
        lines.push(format!("{members:?} in {:?}", bundles.sequences.residues(bundle)?));
    }
    Ok(lines)
}

fn contents(database: &Database) -> Vec<String> {
    read(database).unwrap()[..database.summary().records as usize].to_vec()
}

/// The bytes with every checksum made right again, as a faulty writer would leave them.
fn with_fixed_checksums(mut bytes: Vec<u8>, layout: &FileLayout) -> Vec<u8> {
    let header: FileHeader = bytemuck::pod_read_unaligned(&bytes[..size_of::<FileHeader>()]);
    let fixed = |entry: &SectionEntry| SectionEntry { checksum: XxHash3_64::oneshot(&bytes[entry.range()]), ..*entry };
    let preamble = format::preamble(&header, &layout.directory.iter().map(fixed).collect::<Vec<_>>());
    bytes[..preamble.len()].copy_from_slice(&preamble);
    bytes
}

fn assert_refused_or_readable(bytes: &[u8]) {
    if let Ok(database) = open_lazily(bytes) {
        assert!(read(&database).map_or_else(|_| database.verify().is_err(), |lines| lines.len() >= 4));
    }
}

#[test]
fn duplicates_are_stored_once_and_subjects_sorted_by_length() {
    let database = build(FASTA).unwrap();
    let summary = database.summary();
    assert_eq!((summary.records, summary.residues, summary.subjects, summary.subject_residues), (4, 20, 3, 13));
    assert_eq!(database.records(2), [0, 2]);
}

#[test]
fn format_version_1_opens_whole() {
    let database = open(VERSION_1).unwrap();
    assert_eq!(contents(&database), ["a one=MKWCHYW", "b café=MUO", "c=MKWCHYW", "d=W*K"]);
    assert_eq!(database.summary().content_hash, build(FASTA).unwrap().summary().content_hash);
}

#[test]
fn format_version_1_with_bundles_opens_whole() {
    let database = open(BUNDLED).unwrap();
    assert_eq!(contents(&database), contents(&build(SIMILAR_FASTA).unwrap()));
    assert!(read(&database).unwrap()[4].starts_with("[(1, 0), (2, 0), (3, 1)] in "));
}

#[test]
fn a_database_that_is_built_again_has_the_bytes_of_one_built_from_its_files() {
    let mut writer = DatabaseWriter::new(&std::env::temp_dir(), None, true);
    for database in [open(VERSION_1), open(BUNDLED)] {
        writer.add(DatabaseInput::Native(database.unwrap().into())).unwrap();
    }
    assert_eq!(writer.into_database().unwrap().map[..], build(&[FASTA, SIMILAR_FASTA].concat()).unwrap().map[..]);
}

#[test]
fn damage_is_found_only_in_the_blocks_that_are_read() {
    let mut cases = CaseGenerator::new(48);
    let sequences = cases.families(&[0], 500, 400);
    let fasta =
        sequences.iter().map(|residues| format!(">{}\n{}\n", "t".repeat(99), decode(residues))).collect::<String>();
    let intact = build(&fasta).unwrap();
    let read_all = |database: &Database| {
        let (set, bundles) = (database.sequences(), database.bundles().unwrap().sequences);
        let letters = [set, bundles].into_iter().flat_map(|set| (0..set.count()).map(move |at| set.residues(at)));
        let titles = (0..database.summary().records).map(|record| database.title(record).map(str::as_bytes));
        Vec::from_iter(letters.chain(titles).map(|read| read.map(<[u8]>::to_vec).map_err(|error| error.to_string())))
    };
    let want = read_all(&intact);
    for section in [DatabaseSection::Residues, DatabaseSection::Titles, DatabaseSection::BundleCodes] {
        let range = intact.layout.range(section);
        let block = format::BLOCK_BYTES;
        assert!(range.len() > 3 * block);
        for at in [0, block - 1, block, range.len() - 1, cases.rng.usize(..range.len())] {
            let mut bytes = intact.map.to_vec();
            bytes[range.start + at] ^= 1;
            let got = read_all(&open_lazily(&bytes).unwrap());
            let errors = Vec::from_iter(
                got.iter().zip(&want).filter(|(got, want)| got != want).map(|(got, _)| got.clone().unwrap_err()),
            );
            assert!(
                (1..want.len() / 4).contains(&errors.len())
                    && errors[0].starts_with("the.swdb: the database is damaged")
            );
            assert!(open(&bytes).is_err());
        }
    }
}

#[test]
fn a_bundle_that_lacks_a_members_letter_fails_the_full_check() {
    let layout = FileLayout::read(BUNDLED).unwrap();
    let mut bytes = BUNDLED.to_vec();
    bytes[layout.range(DatabaseSection::BundleCodes)][..2].fill(0);
    let sum = XxHash3_64::oneshot(&bytes[layout.range(DatabaseSection::BundleCodes)]);
    bytes[layout.range(DatabaseSection::CodeChecksums)].copy_from_slice(&sum.to_le_bytes());
    assert!(open(&with_fixed_checksums(bytes, &layout)).err().unwrap().to_string().contains("damaged in bundle 0"));
}

#[test]
fn the_content_hash_follows_the_records_and_not_the_file() {
    let hash = |fasta: &str| build(fasta).unwrap().summary().content_hash;
    assert_eq!(hash(">a\nMKW\n>b\nMF\n"), hash(">a\r\nmk\r\nw\r\n>b\r\nMF"));
    assert_ne!(hash(">a\nMKW\n>b\nMF\n"), hash(">b\nMF\n>a\nMKW\n"));
}

#[test]
fn the_alphabet_is_dna_from_nine_letters_in_ten_or_if_it_is_degenerate() {
    assert_eq!(contents(&build(">a\nACGUNACGTR").unwrap()), ["a=ACGTNACGTR"]);
    for (letters, is_dna) in
        [("ACGTNACGE", false), ("ACGTNACGR", true), ("ACGRYWK", false), ("ACGTRYW", true), ("XX", false)]
    {
        assert_eq!(build(&format!(">a\n{letters}")).unwrap().alphabet() == Alphabet::Dna, is_dna, "{letters}");
    }
    assert!(build(">a\nACGTNACGTE").err().unwrap().to_string().contains("line 2: record a: 'E'"));
}

#[test]
fn every_truncation_and_every_changed_byte_is_refused() {
    for file in [VERSION_1, BUNDLED] {
        for at in 0..file.len() {
            assert!(open_lazily(&file[..at]).is_err(), "cut at {at}");
            let mut changed = file.to_vec();
            changed[at] ^= 1;
            assert!(
                open(&changed).is_err() && open_lazily(&changed).and_then(|lazy| read(&lazy)).is_err(),
                "changed at {at}"
            );
        }
        assert!(open_lazily(&[file, b"\0"].concat()).is_err());
    }
}

#[test]
fn a_newer_version_is_refused_as_newer() {
    let mut bytes = VERSION_1.to_vec();
    bytes[8] = 2;
    assert!(open(&bytes).err().unwrap().to_string().contains("format version 2"));
}

#[test]
fn a_wrong_index_with_right_checksums_is_refused_or_readable() {
    for file in [VERSION_1, BUNDLED] {
        let layout = FileLayout::read(file).unwrap();
        for at in 0..file.len() {
            for value in [0, 1, 5, 0x80, 0xff] {
                let mut bytes = file.to_vec();
                bytes[at] = value;
                assert_refused_or_readable(&with_fixed_checksums(bytes, &layout));
            }
        }
    }
}

#[test]
fn a_section_from_a_later_release_is_skipped() {
    let layout = FileLayout::read(VERSION_1).unwrap();
    let mut header: FileHeader = bytemuck::pod_read_unaligned(&VERSION_1[..size_of::<FileHeader>()]);
    let mut body = VERSION_1[format::preamble_length(layout.directory.len())..].to_vec();
    body.resize(body.len().next_multiple_of(format::SECTION_ALIGNMENT), 0);
    let mut directory = layout.directory;
    directory.iter_mut().for_each(|entry| entry.offset += size_of::<SectionEntry>() as u64);
    let offset = directory[0].offset + body.len() as u64;
    directory.push(SectionEntry { tag: *b"taxa    ", offset, length: 4, checksum: XxHash3_64::oneshot(b"9606") });
    (header.section_count, header.file_length) = (header.section_count + 1, offset + 4);
    let bytes = [&format::preamble(&header, &directory), &body, &b"9606"[..]].concat();
    assert_eq!(contents(&open(&bytes).unwrap()), contents(&open(VERSION_1).unwrap()));
}

#[test]
fn fuzzed_files_are_refused_or_readable() {
    let mut cases = CaseGenerator::new(17);
    for file in [VERSION_1, BUNDLED].into_iter().cycle().take(CaseGenerator::fuzz_trials()) {
        let mut bytes = cases.corrupt(file);
        assert!(bytes == file || open(&bytes).is_err());
        bytes.resize(file.len(), 0);
        assert_refused_or_readable(&with_fixed_checksums(bytes, &FileLayout::read(file).unwrap()));
    }
}
