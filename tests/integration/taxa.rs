//! Tests of searching by clade, and of the columns with the names of taxa.

use crate::blast::{quietly, with_ids};
use crate::support::{TestDir, run_ok};

fn add_taxonomy(dir: &TestDir) {
    let dump = |lines: &str| String::from_iter(lines.split(';').map(|line| line.replace(',', "\t|\t") + "\t|\n"));
    std::fs::create_dir(dir.path("tax")).unwrap();
    dir.write("tax/nodes.dmp", dump("1,1,no rank;2,1,domain;562,2,species;2759,1,superkingdom;40674,2759,class;9606,40674,species;10090,40674,species"));
    dir.write("tax/merged.dmp", dump("7,10090"));
    let names = "2,Bacteria,,scientific name;562,Escherichia coli,,scientific name;2759,Eukaryota,,scientific name;\
        40674,mammals,,blast name;9606,man,,common name;9606,human,,genbank common name;9606,Homo sapiens,,scientific name;\
        10090,Mus musculus,,scientific name";
    dir.write("tax/names.dmp", dump(names));
}

#[test]
fn a_clade_is_searched_and_named_locally_in_shards_and_by_client_or_server() {
    let dir = TestDir::new();
    add_taxonomy(&dir);
    dir.write_fasta("q.fa", &["MKWCHY"]);
    dir.write("db.fa", ">a OX=9606\nMKWCHY\n>b, \"x\" TaxID=7\nMKWCH\n>c OX=562\nMKWC\n>d\nMKW\n");
    let search = "search -q q.fa --taxids 40674 --outfmt '10 stitle staxid ssciname scomname sblastname sskingdom'";
    let want = "a OX=9606,9606,Homo sapiens,human,mammals,Eukaryota\n\"b, \"\"x\"\" TaxID=7\",7,Mus musculus,Mus musculus,mammals,Eukaryota\n";
    let (knowing, plain) = (dir.serve("-d db.fa --taxonomy tax"), dir.serve("-d db.fa"));
    for target in [
        "-d db.fa --taxonomy tax",
        &format!("--server {}", knowing.url),
        &format!("--server {} --taxonomy tax", plain.url),
    ] {
        assert_eq!(dir.run(&format!("{search} {target}")), want, "{target}");
    }
    (1..=2).for_each(|index| drop(dir.run(&format!("{search} -d db.fa --taxonomy tax --shard {index}/2 -o {index}"))));
    assert_eq!(dir.run("merge 1 2"), want);
    assert_eq!(
        dir.run("search -q q.fa -d db.fa --taxonomy tax --exclude-taxids 1 --outfmt '6 sseqid staxid'"),
        "d\tN/A\n"
    );

    dir.assert_status(&format!("{search} --server {}", plain.url), 0, &["there is no taxonomy"]);
    dir.assert_status(&format!("{search} -d db.fa --taxonomy ."), 1, &["nodes.dmp"]);
    dir.write("tax/nodes.dmp", "1\t|\t1\t|\nname\n");
    dir.assert_status(&format!("{search} -d db.fa --taxonomy tax"), 1, &["nodes.dmp, line 2"]);
}

#[test]
fn blasts_own_file_of_names_gives_blasts_columns_and_a_dump_gives_clades() {
    let Some(dir) = with_ids() else { return };
    let names = ["Escherichia coli\tE. coli\tenterobacteria\tBacteria", "Homo sapiens\thuman\tprimates\tEukaryota"];
    dir.write("taxdb.btd", names.concat());
    dir.write("taxdb.bti", [0x8739, 2, 0, 0, 0, 0, 562, 0, 9606, names[0].len() as u32].map(u32::to_be_bytes).concat());
    let call = "blastp -query q.fa -db parsed -comp_based_stats 0 -evalue 1e-12";
    let named = format!(
        "{call} -outfmt '7 staxids ssciname scomname sblastname sskingdom sscinames scomnames sblastnames sskingdoms'"
    );
    assert_eq!(Some(quietly(&dir, &named)), dir.run_external(&named));

    let clade = format!("{call} -taxids 40674 -outfmt '6 sacc'");
    dir.assert_status(&clade, 2, &["Taxonomy ID(s) not found", "SWOOP_TAXONOMY"]);
    add_taxonomy(&dir);
    assert_eq!(run_ok(dir.command(&clade).env("SWOOP_TAXONOMY", "tax")), "P12345\nb\nmine\n");
}
