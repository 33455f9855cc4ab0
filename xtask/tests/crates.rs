//! Each crate of the workspace uses only the crates that the architecture allows it.

const ALLOWED: [(&str, &[&str]); 8] = [
    ("ae", &[]),
    ("cli", &["resp"]),
    ("db", &["object"]),
    ("object", &[]),
    ("persistence", &["db", "object", "resp"]),
    ("resp", &[]),
    ("server", &["ae", "db", "object", "persistence", "resp"]),
    ("xtask", &["resp"]),
];

#[test]
fn crates_keep_to_their_dependencies() {
    for (folder, allowed) in ALLOWED {
        let manifest = std::fs::read_to_string(format!("../{folder}/Cargo.toml")).unwrap();
        assert!(!manifest.contains("path = \"../"), "{folder} bypasses the workspace's list");
        let names = || manifest.lines().filter_map(|line| line.split(['.', ' ']).next());
        let used =
            ALLOWED.iter().map(|(name, _)| *name).filter(|&name| names().any(|it| it == name));
        assert_eq!(used.collect::<Vec<_>>(), allowed, "{folder}");
    }
}
