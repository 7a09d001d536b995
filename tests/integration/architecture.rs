//! The modules keep to the order that `docs/architecture.md` gives them.

use std::collections::HashMap;

#[test]
fn a_module_uses_only_those_in_rows_below_its_own() {
    let table =
        include_str!("../../docs/architecture.md").lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let mut rows = HashMap::new();
    for (row, line) in table.take_while(|line| line.starts_with('|')).enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(names.map(|name| (name.trim_end_matches('/').trim_end_matches(".rs"), row)));
    }

    let source = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files =
        walkdir::WalkDir::new(&source).into_iter().map(Result::unwrap).filter(|entry| entry.file_type().is_file());
    for file in files.filter(|file| file.file_name() != "lib.rs") {
        let top = file.path().strip_prefix(&source).unwrap().iter().next().unwrap();
        let module = top.to_str().unwrap().trim_end_matches(".rs");
        let text = std::fs::read_to_string(file.path()).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        for path in code.flat_map(|line| line.split("crate::").skip(1)) {
            let used = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            assert!(used == module || rows[used] > rows[module], "{} uses {used}", file.path().display());
        }
    }
}
