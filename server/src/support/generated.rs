//! Keeps the generated pages of the manual in step with the tables that they come from.

/// Fails unless `docs/{name}` holds `page`. With `UPDATE_DOCS` in the environment, writes it first.
pub fn check_page(name: &str, page: &str) {
    let path = format!("{}/../docs/{name}", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, page).unwrap();
    }
    let is_current = std::fs::read_to_string(&path).is_ok_and(|written| written == page);
    assert!(is_current, "docs/{name} is stale: run `UPDATE_DOCS=1 cargo test`");
}
