//! Tests on volumes that are written here from the format's description. The integration tests read makeblastdb's own.

use std::fs;

use super::*;
use crate::sequence::decode;
use crate::testing::CaseGenerator;

fn ber_constructed(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    [&[tag, 0x80], &parts.concat()[..], &[0, 0]].concat()
}

fn ber_field(number: u8, tag: u8, content: &[u8]) -> Vec<u8> {
    ber_constructed(0xa0 + number, &[&[tag, content.len() as u8], content])
}

/// An encoded defline with a local id, or without parsed ids if `id` is empty.
fn defline(id: &str, title: &str, taxon: u8, memberships: u8) -> Vec<u8> {
    let ordinal =
        ber_constructed(0x30, &[&ber_field(0, 0x1a, b"BL_ORD_ID"), &ber_constructed(0xa1, &[&ber_field(0, 2, &[7])])]);
    let id = if id.is_empty() {
        ber_constructed(0xaa, &[&ordinal])
    } else {
        ber_constructed(0xa0, &[&ber_field(1, 0x1a, id.as_bytes())])
    };
    let ids = ber_constructed(0xa1, &[&ber_constructed(0x30, &[&id])]);
    let memberships = ber_constructed(0xa3, &[&[0x30, 3, 2, 1, memberships]]);
    ber_constructed(0x30, &[&ber_field(0, 0x1a, title.as_bytes()), &ids, &ber_field(2, 2, &[taxon]), &memberships])
}

/// Each record is its deflines, its stored letters, and for DNA its ambiguity table.
fn write_volume(name: &Path, alphabet: Alphabet, letters: u64, records: &[[Vec<u8>; 3]]) {
    let mut headers = Vec::new();
    let mut sequences = vec![0];
    let mut tables = [vec![0], vec![1], vec![]];
    for [deflines, packed, runs] in records {
        headers.extend(ber_constructed(0x30, &[deflines]));
        sequences.extend(packed);
        tables[2].push(sequences.len() as u32);
        sequences.extend(runs);
        tables[0].push(headers.len() as u32);
        tables[1].push(sequences.len() as u32);
    }
    tables[2].push(sequences.len() as u32);
    let numbers = |numbers: &[u32]| Vec::from_iter(numbers.iter().flat_map(|number| number.to_be_bytes()));
    let offsets = tables[..if alphabet == Alphabet::Dna { 3 } else { 2 }].concat();
    let index = [
        &numbers(&[4, (alphabet == Alphabet::Protein).into(), 3])[..],
        b"Toy",
        &numbers(&[0, records.len() as u32]),
        &letters.to_le_bytes(),
        &numbers(&[99]),
        &numbers(&offsets),
    ];
    for (suffix, bytes) in [("in", index.concat()), ("hr", headers), ("sq", sequences)] {
        fs::write(path::file(name, alphabet, suffix), bytes).unwrap();
    }
}

/// Writes three records. The last ends in the letter whose byte in BLAST's encoding is `last`.
pub fn write_protein_volume(name: &Path, last: u8) {
    let merged = [defline("a", "one", 9, 1), defline("b.2", "two", 8, 2)].concat();
    let records = [
        (merged, vec![12, 10, 0]),
        (defline("c", "", 9, 2), vec![25, 0, 26, 0]),
        (defline("d", "x", 0, 0), vec![20, last, 0]),
    ];
    write_volume(name, Alphabet::Protein, 7, &records.map(|(deflines, letters)| [deflines, letters, Vec::new()]));
}

fn write_dna_volume(name: &Path) {
    let short = [1, 0xf100_0001_u32].map(u32::to_be_bytes).concat();
    let long = [0x8000_0002, 0x5002_0000, 1_u32].map(u32::to_be_bytes).concat();
    let records = [short, long].map(|runs| [defline("", "n title", 0, 0), vec![0b00_01_10_11, 0b11_00_00_01], runs]);
    write_volume(name, Alphabet::Dna, 10, &records);
}

fn dump(name: &Path) -> Result<String> {
    let mut records = Vec::new();
    let database = BlastDb::find(name, None)?.ok_or_else(|| Error::input("none"))?;
    database.for_each_record(&mut |Sequence { title, residues, .. }, BlastRecordMeta { ordinal, taxa }| {
        records.push(format!(
            "{} {} {taxa:?}{}",
            title.replace('\x01', "+"),
            decode(&residues),
            ordinal.map_or(String::new(), |number| format!(" #{number}"))
        ));
        Ok(())
    })?;
    Ok(records.join("; "))
}

#[test]
fn letters_titles_and_both_kinds_of_ambiguity_table_are_read() {
    let folder = tempfile::tempdir().unwrap();
    write_protein_volume(&folder.path().join("p"), 1);
    write_dna_volume(&folder.path().join("n"));
    assert_eq!(dump(&folder.path().join("p")).unwrap(), "a one+b.2 two MK [9, 8]; c *XO [9]; d x WA [0]");
    assert_eq!(dump(&folder.path().join("n.nin")).unwrap(), "n title ANNTT [0] #0; n title ARRRT [0] #1");
}

#[test]
fn an_alias_selects_titles_or_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let put = |name: &str, text: &[u8]| fs::write(folder.path().join(name), text).unwrap();
    write_protein_volume(&folder.path().join("p"), 1);
    write_protein_volume(&folder.path().join("o ther"), 3);
    put("mask", &[0, 0, 0, 2, 0b0110_0000]);
    put("ids", b"b.2\r\nd\r\n");
    put("taxa", b"9\n");
    put("one.pal", b"DBLIST p\nMEMB_BIT 1\n");
    put("cycle.pal", b"DBLIST alias");
    for (alias, want) in [
        ("DBLIST p\r\nMEMB_BIT 2\r\n", "b.2 two MK [8]; c *XO [9]"),
        ("DBLIST p\nOIDLIST mask\nLAST_OID 2", "c *XO [9]"),
        ("DBLIST p \"o ther\" p\nSEQIDLIST ids\nNSEQ 4", "b.2 two MK [8]; d x WC [0]; b.2 two MK [8]; d x WA [0]"),
        ("DBLIST p one\nTAXIDLIST taxa", "a one MK [9]; c *XO [9]"),
        ("DBLIST one\nFIRST_OID 2", ""),
        ("DBLIST p\nTILIST ids", "alias.pal: swoop cannot apply an alias's TILIST"),
        ("DBLIST p \"o ther\"\nOIDLIST mask", "only to a single volume"),
        ("DBLIST cycle", "form a cycle"),
        ("DBLIST p gone", "gone.pin is missing"),
        ("DBLIST p\nGILIST ids", "ids: b.2 is not a GI number"),
        ("TITLE x", "no DBLIST"),
    ] {
        put("alias.pal", alias.as_bytes());
        match dump(&folder.path().join("alias")) {
            Ok(records) => assert_eq!(records, want),
            Err(error) => assert!(!want.is_empty() && error.to_string().contains(want), "{error}"),
        }
    }
    put("p.pal", b"DBLIST p\nFIRST_OID 3");
    assert_eq!(dump(&folder.path().join("p")).unwrap(), "d x WA [0]");
}

#[test]
fn fuzzed_files_are_read_or_named() {
    let folder = tempfile::tempdir().unwrap();
    let mut cases = CaseGenerator::new(61);
    let mut refusals = 0;
    let at = |name: &str| folder.path().join(name);
    write_protein_volume(&at("p"), 1);
    write_dna_volume(&at("n"));
    fs::write(at("a.pal"), "TITLE t\nDBLIST \"p\"\nOIDLIST m.msk\nSEQIDLIST l.bsl\nMEMB_BIT 2\n").unwrap();
    fs::write(at("m.msk"), [0, 0, 0, 2, 0xff]).unwrap();
    fs::write(at("l.bsl"), [&[0, 32][..], &[0; 7], &[1], &[0; 20], b"\x01c"].concat()).unwrap();
    assert_eq!(dump(&at("a")).unwrap(), "c *XO [9]");
    for trial in 0..CaseGenerator::fuzz_trials() {
        let file = ["p.pin", "p.phr", "p.psq", "n.nin", "n.nhr", "n.nsq", "a.pal", "m.msk", "l.bsl"][trial % 9];
        let intact = fs::read(at(file)).unwrap();
        let mut bytes = cases.corrupt(&intact);
        // A file of any other length is refused before its content is looked at.
        if cases.rng.bool() {
            bytes.resize(intact.len(), 0);
        }
        fs::write(at(file), bytes).unwrap();
        if let Err(error) = dump(&at(if "pn".contains(&file[..1]) { &file[..1] } else { "a" })) {
            // A corrupted alias may name a missing list, and the error then names the list.
            assert!(error.to_string().contains(file) || file == "a.pal", "{file}: {error}");
            refusals += 1;
        }
        fs::write(at(file), intact).unwrap();
    }
    assert!(refusals > CaseGenerator::fuzz_trials() / 3);
}
