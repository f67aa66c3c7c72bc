//! Tests that Biopython and BioPerl read the same from swoop's output as from that of BLAST+.

use super::{quietly, with_gene};
use crate::support::{run_ok, skip};

const PYTHON: &str = r#"
import sys
from Bio import Blast, SearchIO
from Bio.Blast import NCBIXML
for path in sys.argv[1:]:
    if path.endswith(".5"):
        print([(a.hit_def, a.hsps[0].sbjct_start, a.hsps[0].sbjct_end) for r in NCBIXML.parse(open(path)) for a in r.alignments[:1]])
        print([(h.target.description, h[0].annotations["identity"]) for r in Blast.parse(path) for h in list(r)[:1]])
    if path.endswith(".10"):
        open(path + ".6", "w").write(open(path).read().replace(",", "\t"))
        path += ".6"
    kind = ("blast-xml", {}) if path.endswith(".5") else ("blast-tab", {"comments": path.endswith(".7")})
    print([(r.id, r[0].id, r[0][0].query_range, r[0][0].hit_range) for r in SearchIO.parse(path, kind[0], **kind[1])])
"#;
const PERL: &str = r#"
for (@ARGV) {
    my $in = Bio::SearchIO->new(-file => $_, -format => /0$/ ? "blast" : "blasttable");
    while (my $result = $in->next_result) {
        my $hit = $result->next_hit;
        my $hsp = $hit->next_hsp;
        print join(" ", $result->query_name, $hit->name, map({ $hsp->start($_), $hsp->end($_) } "query", "hit")), "\n";
        print join(" ", $result->algorithm, $result->query_length, $result->database_letters, $hit->length, $hsp->num_identical,
            $hsp->strand("query"), $hsp->strand("hit")), "\n" if /0$/;
    }
}
"#;

#[test]
fn each_reader_finds_the_same_best_hit_in_every_format() {
    let Some(dir) = with_gene() else { return };
    let calls = [
        ("blastp -query p.fa -db p", "-q p.fa -d p"),
        ("blastn -query g.fa -db n -task blastn", "-q g.fa -d n"),
        ("blastx -query g.fa -db p", "-q g.fa -d p --translate query"),
        ("tblastn -query p.fa -db n", "-q p.fa -d n --translate database"),
        ("tblastx -query g.fa -subject g.fa -seg no -strand plus", ""),
        ("psiblast -query p.fa -db p -num_iterations 2", ""),
    ];
    // The output files from BLAST+, from swoop under BLAST's names, and from `swoop search`.
    let mut files: [Vec<String>; 3] = Default::default();
    for (call, search) in calls {
        let program = call.split(' ').next().unwrap();
        // Some calls skip the tabular formats, whose parsers fail on psiblast's last line.
        for format in &["0", "5", "6", "7", "10"][..if search.is_empty() { 2 } else { 5 }] {
            let call = format!("{call} -evalue 1e-10 -outfmt {format}");
            let named = quietly(&dir, &call);
            let searched = if search.is_empty() {
                named.clone()
            } else {
                dir.run(&format!("search {search} --evalue 1e-10 --outfmt {format}"))
            };
            for (source, output) in [dir.run_external(&call).unwrap(), named, searched].into_iter().enumerate() {
                files[source].push(format!("{program}{source}.{format}"));
                dir.write(files[source].last().unwrap(), output);
            }
        }
    }
    let Some(mut perl) = dir.external_command("perl") else { return };
    if !perl.args(["-MBio::SearchIO", "-e", ""]).output().unwrap().status.success() {
        return skip("BioPerl is not installed");
    }
    let [theirs, named, searched] = files.map(|files| {
        let ending = |endings: &'static [&str]| {
            files.iter().filter(move |file| endings.contains(&file.rsplit('.').next().unwrap()))
        };
        let python = run_ok(
            dir.external_command("python")?.args(["-W", "ignore", "-c", PYTHON]).args(ending(&["5", "6", "7", "10"])),
        );
        Some(
            python
                + &run_ok(
                    dir.external_command("perl")?.args(["-MBio::SearchIO", "-e", PERL]).args(ending(&["0", "6", "7"])),
                ),
        )
    });
    assert!(theirs.as_ref().is_none_or(|lines| lines.lines().count() > 50));
    assert_eq!((&named, &searched), (&theirs, &theirs));
}
