//! The manual's links, and the code's references to its pages.

use std::path::{Path, PathBuf};

use regex::Regex;

use crate::service::shipped;

/// The repository's files that match these patterns, each of which must match some.
fn files(patterns: &[&str]) -> Vec<PathBuf> {
    let matches = |pattern: &&str| {
        let paths = glob::glob(shipped(pattern).to_str().unwrap()).unwrap().map(Result::unwrap);
        let files = Vec::from_iter(paths.filter(|path| path.is_file()));
        assert!(!files.is_empty(), "nothing matches {pattern}");
        files
    };
    patterns.iter().flat_map(matches).collect()
}

/// A page without its fenced blocks.
fn prose(page: &Path) -> String {
    std::fs::read_to_string(page).unwrap().split("\n```").step_by(2).collect()
}

/// Whether a heading of the page has this anchor, by GitHub's rule.
fn has_anchor(page: &Path, anchor: &str) -> bool {
    prose(page).lines().filter(|line| line.starts_with('#')).any(|line| {
        let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "") == anchor
    })
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let link = Regex::new(r"\]\(([^):#]*)(?:#([^)]*))?\)").unwrap();
    let (mut links, mut broken) = (0, Vec::new());
    for page in files(&["README.md", "docs/**/*.md"]) {
        for found in link.captures_iter(&prose(&page)) {
            let target = if found[1].is_empty() { &page } else { &page.with_file_name(&found[1]) };
            if !target.exists() || found.get(2).is_some_and(|it| !has_anchor(target, it.as_str())) {
                broken.push(format!("{}: {}", page.display(), &found[0]));
            }
            links += 1;
        }
    }
    assert!(links > 100 && broken.is_empty(), "of {links} links: {broken:#?}");
}

#[test]
fn every_page_that_the_code_names_exists() {
    let page = Regex::new(r"\bdocs/[\w/-]+\.md").unwrap();
    let (mut names, mut missing) = (0, Vec::new());
    for file in files(&["src/**/*.rs", "tests/**/*.rs", "benches/**/*.rs", "config/**/*"]) {
        for name in page.find_iter(&std::fs::read_to_string(&file).unwrap()) {
            if !shipped(name.as_str()).exists() {
                missing.push(format!("{}: {}", file.display(), name.as_str()));
            }
            names += 1;
        }
    }
    assert!(names > 5 && missing.is_empty(), "of {names} names: {missing:#?}");
}
