//! Tests of the trace and its counters.

use std::path::Path;

use crate::rig::{Rig, module, shape};

fn traced(name: &str, work: impl FnOnce(&mut Rig)) -> Vec<String> {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{}.trace", std::process::id()));
    work(&mut Rig::new(&[("GPUSIM_TRACE", path.to_str().unwrap())]));
    let text = std::fs::read_to_string(&path).unwrap();
    std::fs::remove_file(path).unwrap();
    text.lines().map(String::from).collect()
}

fn field<'a>(line: &'a str, key: &str) -> &'a str {
    line.split(' ').find_map(|field| field.strip_prefix(key)?.strip_prefix('=')).unwrap()
}

#[test]
fn operations_name_what_they_follow() {
    let lines = traced("order", |rig| {
        let [a, b, c] = [(); 3].map(|()| rig.0.create_stream(false));
        let (buffer, event) = (rig.0.allocate(8, Some(a)).unwrap(), rig.0.create_event());
        rig.upload(a, buffer, &[1]);
        rig.0.record_event(event, a).unwrap();
        rig.upload(a, buffer, &[2]);
        rig.0.wait_event(b, event).unwrap();
        rig.upload(b, buffer + 4, &[3]);
        rig.0.synchronize_stream(b).unwrap();
        rig.upload(c, buffer + 4, &[4]);
    });
    let id = |line: usize| field(&lines[line], "id");
    let after: Vec<_> = lines.iter().map(|line| field(line, "after")).collect();
    assert_eq!(after, ["", id(0), id(0), &format!("{},{}", id(0), id(2))]);
}

#[test]
fn bank_conflicts_and_sectors() {
    for (store, stride, conflicts) in [
        ("u32 [%r1], 0", 4, "0"),
        ("u8 [%r1], 0", 1, "0"),
        ("u32 [%r1], 0", 8, "1"),
        ("u32 [%r1], 0", 128, "31"),
        ("u64 [%r1], 0", 8, "0"),
        ("v2.u64 [%r1], {0, 0}", 16, "0"),
        ("v2.u64 [%r1], {0, 0}", 32, "4"),
    ] {
        let body =
            format!("mad.lo.u32 %r1, %t, {stride}, tile; st.shared.{store}; bar.sync 0; ld.shared.u8 %r0, [tile];");
        let lines = traced("banks", |rig| drop(rig.run(module(89, &body), shape(32)).unwrap()));
        let [_launch, _download, stats, store, broadcast, global] = &lines[..] else { panic!("{lines:?}") };
        assert_eq!([field(stats, "shared_conflicts"), field(store, "conflicts")], [conflicts; 2], "{body}");
        assert_eq!([field(stats, "instructions"), field(stats, "shared_requests")], ["10", "2"]);
        assert_eq!([field(broadcast, "conflicts"), field(broadcast, "bytes")], ["0", "1"]);
        assert_eq!([field(global, "sectors"), field(global, "bytes")], ["4", "128"]);
    }
}
