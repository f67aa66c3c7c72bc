//! Tests of the record parser, together with the decompression and decoding below it.

use std::io::Write;

use super::*;
use crate::sequence::{MAX_ID_BYTES, decode};
use crate::testing::CaseGenerator;

const CLEAN: &str = ">a one\nMKW\nCHY\n>b two\nMKWCHF\n";

/// Titles and letters.
type ParsedRecords = Vec<(String, String)>;

fn read_all(bytes: &[u8]) -> Result<(ParsedRecords, Vec<String>)> {
    let mut parser = RecordParser::new(TextSource::new("in.fa", bytes)?)?.allow_headerless("bare");
    let mut parse_warnings = ParseWarnings::default();
    let mut records = Vec::new();
    while let Some(record) = parser.next_record(&mut parse_warnings)? {
        records.push((record.title, decode(&record.residues)));
    }
    Ok((records, parse_warnings.messages(Alphabet::Protein).iter().map(ToString::to_string).collect()))
}

fn error_message(bytes: &[u8]) -> String {
    read_all(bytes).unwrap_err().to_string()
}

fn compressed(text: &str) -> [Vec<u8>; 4] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(text.as_bytes()).unwrap();
    bzip2.write_all(text.as_bytes()).unwrap();
    [
        gzip.finish().unwrap(),
        bzip2.finish().unwrap(),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
        liblzma::encode_all(text.as_bytes(), 1).unwrap(),
    ]
}

#[test]
fn every_form_gives_the_clean_records() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let mut forms: Vec<Vec<u8>> = [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replace('\n', " \t\n\n  "),
        CLEAN.replace('>', "\u{feff}> "),
        CLEAN.trim_end().to_owned(),
        format!(";comment\n# another\n{CLEAN}\x1a"),
        ">a one\n  1 mkw chy 6\n>b two\nMKW\u{a0}CHF\n".to_owned(),
        format!("! from another tool\n{CLEAN}\0\0\0"),
        format!("{}{}", CLEAN.trim_end(), "\0".repeat(200_000)),
        "LOCUS       a 6 aa\nDEFINITION  one.\nACCESSION   .\nFEATURES\n     CDS 1..2\nORIGIN\n        1 mkw chy\n\
         //\n\nLOCUS b\nDEFINITION two\nORIGIN  \n 1 mkwchf\n//"
            .to_owned(),
        "ID   a; 6 AA.\nXX\nDE   one\nSQ   Sequence 6 AA;\n     MKW CHY     6\n//\n\
         ID   b\nDE   two.\nSQ\n  mkwchf\n//\n"
            .to_owned(),
        "@a one\nMKW\nCHY\n+\n@II\n#;I\n@b two\nMKWCHF\n+b\n>IIIII".to_owned(),
    ]
    .map(String::into_bytes)
    .into();
    for text in [CLEAN.to_owned(), format!("\u{feff}{CLEAN}")] {
        forms.extend([utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes)]);
    }
    let (first, second) = CLEAN.split_at(12);
    forms.extend(compressed(first).into_iter().zip(compressed(second)).map(|(a, b)| [a, b].concat()));
    forms.push([&compressed(CLEAN)[0][..], &[0; 40_000]].concat());

    let want = [("a one", "MKWCHY"), ("b two", "MKWCHF")].map(|(a, b)| (a.to_owned(), b.to_owned()));
    for form in forms {
        assert_eq!(read_all(&form).unwrap(), (want.to_vec(), vec![]), "{}", form.escape_ascii());
    }
}

#[test]
fn long_lines_survive_every_buffer_edge() {
    for shift in 0..9 {
        let text = format!(">{}\r\n{}\r\n>b\r\nM?", "a".repeat(shift + 1), "W\u{2009}".repeat(70_000));
        assert_eq!(error_message(text.as_bytes()), "in.fa, line 4: record b: '?' is not a residue");
        let (records, _) = read_all(text.trim_end_matches('?').as_bytes()).unwrap();
        assert_eq!(records[0].1, "W".repeat(70_000));
    }
}

#[test]
fn odd_records_get_one_warning_of_each_kind() {
    let (records, warnings) = read_all(b">x\n>a caf\xe9 \xc3\xa9\nM*K*\n>\n>a\nW\n>a\nW\n>\nC").unwrap();
    assert_eq!(records[0], ("a café é".to_owned(), "M*K".to_owned()));
    assert_eq!(records[3].0, "unnamed_6");
    assert_eq!(warnings.len(), 4);
    assert!(warnings[0].starts_with("skipped 2 empty") && warnings[1].starts_with("kept 2"));
}

#[test]
fn whatever_is_dropped_or_reinterpreted_is_named_once() {
    for (text, letters, words) in [
        (">a\nMK.W\nCH.Y", "MKWCHY", "dots ('.') from 1"),
        (">a\nMK--W\n-CHY", "MKWCHY", "gaps ('-') from 1"),
        (">a\nMK05WCHY", "MKWCHY", "digits"),
        (">a\nMKWCHY*", "MKWCHY", "final '*'"),
        (">a\nMKW\n#CHY\n;CHY", "MKW", "comments"),
        (">a\nMK\nPermission denied\nW", "MKPERMISSIONDENIEDW", "words of text"),
        (">a\nno such file", "NOSUCHFILE", "words of text"),
        (">a\nMet Lys Trp", "METLYSTRP", "words of text"),
        ("@a\nAC..G\n+\nII!!I", "ACNNG", "as N"),
        ("@a\nACG\n+\nIII\n--\n", "ACG", "grep"),
        (">a\tMKWCHYDEFGHIKLMNPQ\n>b\nW", "W", "header's line"),
        (">P1;a\nToy kinase - mouse (2)\nMKW\nCHY*\n", "MKWCHY", "PIR"),
        (">DL;a\n\nACG\nT*\n", "ACGT", "PIR"),
    ] {
        let (records, warnings) = read_all(text.as_bytes()).unwrap();
        assert_eq!((records[0].1.as_str(), warnings.len()), (letters, 1), "{text}: {warnings:?}");
        assert!(warnings[0].contains(words) && warnings[0].ends_with("the first is \"a\""), "{warnings:?}");
    }
}

#[test]
fn titles_come_from_each_formats_own_lines() {
    let flat = |head: &str, last: &str| format!("{head}\n{last}\n   mkw\n//\n");
    for (text, title, letters) in [
        (">P1;a\nToy kinase\nMKW*\nC;Species: mouse".to_owned(), "a Toy kinase", "MKW"),
        (">P1;a\nMKW\nCHY".to_owned(), "P1;a", "MKWCHY"),
        (">P1;a\nMKW*".to_owned(), "P1;a", "MKW"),
        (
            flat(
                "LOCUS X\nDEFINITION  A long\n   one.\nACCESSION   U1 U2\nVERSION     U1.2  GI:5\nSOURCE x\n  ORIGIN y",
                "ORIGIN",
            ),
            "U1.2 A long one",
            "MKW",
        ),
        (flat("LOCUS NODE_1\nDEFINITION  .\nACCESSION   unknown\nVERSION", "ORIGIN"), "NODE_1", "MKW"),
        (flat("ID   X5; SV 3; linear\nAC   X5; S4;\nDE   A long\nDE   one", "SQ   3 BP;"), "X5.3 A long one", "MKW"),
        (flat("ID   HBA_HUMAN   Reviewed;\nAC   P69905; P01922;\nAC   Q1;", "SQ   3 AA;"), "P69905", "MKW"),
        ("LOCUS X\nCONTIG join(a)\n//\n".to_owned() + &flat("LOCUS Y", "ORIGIN"), "Y", "MKW"),
    ] {
        assert_eq!(read_all(text.as_bytes()).unwrap().0, [(title.to_owned(), letters.to_owned())], "{text}");
    }
}

#[test]
fn lines_without_a_header_are_joined_with_a_warning_unless_they_are_wrapped() {
    let line = "W".repeat(60);
    for (text, warnings) in
        [("MKWCHY\nSTVWYA", 1), (&format!("{line}\n{line}\nMKW"), 0), (&format!("{line}\nMKW\nMKW"), 1)]
    {
        assert_eq!(
            read_all(text.as_bytes()).unwrap().1.iter().filter(|warning| warning.starts_with("joined")).count(),
            warnings
        );
    }
    let source = TextSource::new("in.fa", &b"MKW\n\nCHY\n"[..]).unwrap();
    let mut parse_warnings = ParseWarnings::default();
    let mut parser = RecordParser::new(source).unwrap().allow_headerless("Query_1").allow_line_records(true);
    let records = Vec::from_iter(std::iter::from_fn(|| parser.next_record(&mut parse_warnings).unwrap()));
    assert_eq!(records, [("Query_1", "MKW"), ("Query_2", "CHY")].map(|(id, text)| Sequence::parse(id, text).unwrap()));
}

#[test]
fn a_headerless_sequence_is_one_record_but_a_preamble_is_refused() {
    assert_eq!(read_all(b"1 mkw\n4 chy").unwrap().0, [("bare".to_owned(), "MKWCHY".to_owned())]);
    assert!(error_message(b"My proteins\n>a\nMKW").contains("line 2: there is text above"));
}

#[test]
fn wrong_files_are_refused_as_what_they_are() {
    let cases: [(&[u8], &str); 14] = [
        (b"LOCUS       AB000001  12 bp\nORIGIN\n 1 acgt\n", "AB000001 does not end with '//'"),
        (b"LOCUS a\nORIGIN\n 1 acgt\nLOCUS b\nORIGIN\n 1 acgt\n//", "a does not end with '//'"),
        (b"ID   a\nSQ\n acgt\n//\n>b\nACGT", "line 5: expected a record from 'ID'"),
        (b"P69905\nP68871\n", "line 1: this looks like a list of accessions"),
        (b"NP_000509.1\n", "line 1: this looks like a list of accessions"),
        (b"\x89SWOOPDB\x01\0", "give it to -d, and not compressed"),
        (b">a\nMK\0\0\0W\0", "'\\0' is not a residue"),
        (b"m\x18\xee\x15\xa4\xf8J\x02\x9d\0\0\0\x03", "DIAMOND"),
        (b"\n<!DOCTYPE html><p>404", "HTML"),
        (b"PK\x03\x04\x14\0", "Word"),
        (b"\x7fELF\x02\x01\x01\0\0\0", "binary"),
        (b"@a\nACGT\n+\nII", "4 letters but 2 qualities"),
        (b"@a\nACGT\n", "no '+' line"),
        (b">a\nMK\xffW", "line 2: record a: the byte 0xff"),
    ];
    for (bytes, cause) in cases {
        assert!(
            error_message(bytes).starts_with("in.fa") && error_message(bytes).contains(cause),
            "{}",
            error_message(bytes)
        );
    }
}

#[test]
fn truncated_compressed_files_are_refused() {
    for whole in compressed(CLEAN) {
        for length in 6..whole.len() {
            assert!(error_message(&whole[..length]).contains("cut short or damaged"));
        }
    }
}

#[test]
fn an_endless_header_is_refused_at_the_limit() {
    let endless = std::io::Read::chain(&b">"[..], std::io::repeat(b'x'));
    let mut parser = RecordParser::new(TextSource::new("in.fa", endless).unwrap()).unwrap();
    assert!(parser.next_record(&mut ParseWarnings::default()).unwrap_err().to_string().contains("limit of 16777216"));
    assert!(read_all(format!(">{}x\nM", "x ".repeat(MAX_TITLE_BYTES / 2 - 1)).as_bytes()).is_ok());
    assert!(error_message(format!(">{}\nM", "x".repeat(MAX_ID_BYTES + 1)).as_bytes()).contains("first word"));
}

#[test]
fn the_first_letter_that_is_not_dna_is_remembered() {
    for (text, want) in
        [(">a\nACGU*\n>b\nRYN\n", None), (">a\nAC\nGE\nF", Some("line 3: record a: 'E'")), (">a\nA*\nC", Some("'*'"))]
    {
        let mut parser = RecordParser::new(TextSource::new("in.fa", text.as_bytes()).unwrap()).unwrap();
        while parser.next_record(&mut ParseWarnings::default()).unwrap().is_some() {}
        assert_eq!(parser.non_dna_error().map(|error| error.to_string().contains(want.unwrap())), want.map(|_| true));
    }
}

#[test]
fn fuzzed_files_are_refused_by_name_or_read_back_the_same() {
    let mut cases = CaseGenerator::new(16);
    let mut seeds = compressed(CLEAN).to_vec();
    seeds.extend([
        CLEAN.into(),
        b"@a\nMKW\n+\nIII\n@b\nC\n+\n@".into(),
        CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        b"LOCUS a\nDEFINITION b\n c\nVERSION U1.1\nORIGIN\n 1 mkw\n//\nLOCUS d\n//".into(),
        b"ID   a; SV 1;\nAC   X1;\nDE   b\nSQ\n mkw 3\n//\n".into(),
        b">P1;a\nb c\nMKW*\nC;d\n>F1;e\n\nW*".into(),
    ]);
    for trial in 0..CaseGenerator::fuzz_trials() {
        let bytes = cases.corrupt(&seeds[if trial % 4 == 0 { trial / 4 % 4 } else { 4 + trial / 4 % 6 }]);
        match read_all(&bytes) {
            Err(error) => assert!(error.to_string().starts_with("in.fa"), "{error}"),
            // Written out as below, a title that looks like PIR's would be read as that.
            Ok((records, _)) if records.iter().any(|(title, _)| other_formats::is_pir(title)) => {}
            Ok((records, _)) => {
                let written: String =
                    records.iter().map(|(title, letters)| format!(">{title}\n{letters}*\n")).collect();
                assert_eq!(read_all(written.as_bytes()).unwrap().0, records, "{}", bytes.escape_ascii());
            }
        }
    }
}
