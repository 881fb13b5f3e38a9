use std::cell::Cell;

use super::*;

fn captures(text: &str, source: &str) -> Result<Option<Vec<String>>, PatternError> {
    let (mut pattern, mut matcher) = (Pattern::default(), Matcher::default());
    pattern.compile(source.as_bytes(), true)?;
    let Some(whole) = matcher.find(&pattern, text.as_bytes(), 0, &mut || false)? else { return Ok(None) };
    let mut found = vec![text[whole].to_owned()];
    for index in 0..pattern.capture_count() {
        found.push(match matcher.capture(&pattern, index)? {
            Capture::Text(range) => text[range].to_owned(),
            Capture::Position(at) => at.to_string(),
        });
    }
    Ok(Some(found))
}

#[test]
fn matches_and_captures() {
    for (text, source, expected) in [
        ("  a b  ", "^%s*(.-)%s*$", &["  a b  ", "a b"][..]),
        ("one two=2", "(%w+)=()", &["two=", "two", "8"]),
        ("aab=ab", "(%a+)=%1", &["ab=ab", "ab"]),
        ("a/b/c", "(.*)/", &["a/b/", "a/b"]),
        ("f(a(b))c", "%b()", &["(a(b))"]),
        ("THE (quick)", "%f[%l]%a+%f[%A]", &["quick"]),
        ("x]-", "[]-]+", &["]-"]),
        ("ab", "a?ab", &["ab"]),
    ] {
        assert_eq!(captures(text, source).unwrap().unwrap(), expected, "{source}");
    }
}

#[test]
fn a_malformed_part_is_reported_only_when_reached() {
    assert_eq!(captures("b", "a["), Ok(None));
    assert_eq!(captures("a", "a["), Err(PatternError::UnclosedSet));
    assert_eq!(captures("a", "(a"), Err(PatternError::UnfinishedCapture));
    assert_eq!(captures("a", "(a%1)"), Err(PatternError::CaptureIndex(1)));
}

#[test]
fn too_many_choice_points_are_refused() {
    assert_eq!(captures(&"ab".repeat(300), &"a+b+".repeat(300)), Err(PatternError::TooComplex));
    assert!(captures(&"a".repeat(100), &"a?".repeat(100)).unwrap().is_some());
}

#[test]
fn endless_backtracking_is_polled() {
    let mut pattern = Pattern::default();
    pattern.compile(b".*.*.*.*.*.*%d", true).unwrap();
    let polls = Cell::new(0);
    let mut stop = || polls.replace(polls.get() + 1) == 3;
    assert_eq!(Matcher::default().find(&pattern, &[b'a'; 5000], 0, &mut stop), Err(PatternError::Stopped));
}

#[test]
fn an_evicted_pattern_stays_usable() {
    let (mut cache, mut vm) = (PatternCache::default(), perilune_vm::Vm::new(Default::default()).unwrap());
    let mut get = |source: &str, may_anchor| {
        let source = vm.new_string(source.as_bytes()).unwrap();
        cache.get(&mut vm, source, may_anchor).ok().unwrap().clone()
    };
    let held = get("^(a)", true);
    assert!(std::rc::Rc::ptr_eq(&held, &get("^(a)", true)));
    assert!(!get("^(a)", false).is_anchored());
    for other in 0..10_000 {
        assert_eq!(get(&format!("b{other}"), true).capture_count(), 0);
    }
    assert!(!std::rc::Rc::ptr_eq(&held, &get("^(a)", true)));
    assert!(held.is_anchored() && held.capture_count() == 1);
}

#[test]
fn plain_search_survives_many_false_starts() {
    let text = format!("{}ab", "a".repeat(50));
    assert_eq!(find_plain(text.as_bytes(), b"ab"), Some(50));
    assert_eq!(find_plain(b"a", b"ab"), None);
    assert_eq!(find_plain(b"", b"abc"), None);
    assert_eq!(find_plain(b"", b""), Some(0));
}

#[test]
fn a_template_names_the_groups_of_its_pattern() {
    let pieces = |template: &'static str, source: &str| {
        let mut pattern = Pattern::default();
        pattern.compile(source.as_bytes(), true)?;
        Template::new(template.as_bytes(), &pattern).collect::<Result<Vec<_>, _>>()
    };
    assert_eq!(
        pieces("<%2%%%0", "(a)(b)").unwrap(),
        [Piece::Text(b"<"), Piece::Group(2), Piece::Text(b"%"), Piece::Group(0)]
    );
    assert_eq!(pieces("%1", "a").unwrap(), [Piece::Group(0)]);
    assert_eq!(pieces("%2", "(a)"), Err(PatternError::CaptureIndex(2)));
    assert_eq!(pieces("a%", "a"), Err(PatternError::BadEscape));
}
