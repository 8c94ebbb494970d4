//! Checks on all statements together.

use std::{collections::BTreeSet, time::Duration};

use super::{
    Postgres, Store,
    sql::{Listed, Need, Param, Patience, Piece, Route, Sql, Value},
};

/// A parameter's name tells its type.
fn example(name: &'static str) -> Param<'static> {
    const BLOBS: &str = "child content id key last_key notice operation parent root secret source";
    const TEXTS: &str = "audience branch brood cause media_type node sha256 wait_for code definition family labels profile race tie topic waiting winner \
        after arguments body callback_status digest entry error function kind name next \
        mask period reason origin outcome output owner phase plan progress queue request_id status tenant title version";
    let is_among = |names: &str| names.split(' ').any(|it| it == name);
    match (is_among(BLOBS), is_among(TEXTS)) {
        _ if is_among("keys open_txs places seqs terms turns") => {
            (name, Value::Text(Some("[1,2]")))
        }
        _ if name == "heads" => (name, Value::Text(Some(r#"[["text",1,0,1]]"#))),
        (true, _) => (name, Value::Blob(Some(b"0123456789abcdef"))),
        (_, true) => (name, Value::Text(Some("text"))),
        _ => (name, Value::Int(Some(1))),
    }
}

async fn runs_every_statement(store: Store) {
    let db = store.open(Duration::from_secs(60), Default::default()).await.unwrap();
    let (mut count, mut wrong) = (0, Vec::new());
    // A backend's own statements run whenever it is used.
    for Listed(module, sql) in inventory::iter::<Listed>().filter(|it| !it.0.contains("backend")) {
        let params = Vec::from_iter(sql.parsed().names.iter().copied().map(example));
        let mut tx = db.driver().begin(Route::Main, Patience::Full).await.unwrap();
        let ran = match sql.parsed().pieces.contains(&Piece::Each) {
            true => tx.each(sql, &[&params], Need::Answer).await.map(drop),
            false => tx.query(sql, &params, Need::Answer).await.map(drop),
        };
        tx.roll_back().await;
        // A part without its operation is found out only when the statement runs.
        let error = ran.err().filter(|it| !it.to_string().to_lowercase().contains("foreign key"));
        wrong.extend(error.map(|error| format!("{module}: {error}: {:?}", sql.parsed().pieces)));
        count += 1;
    }
    assert!(count > 50 && wrong.is_empty(), "of {count}: {wrong:#?}");
}

#[tokio::test]
async fn every_statement_runs_on_sqlite() {
    runs_every_statement(Store::memory()).await;
}

#[tokio::test]
async fn every_statement_runs_on_postgres() {
    let Some(url) = forrst_testkit::postgres_url() else { return };
    let schema = format!("test_{:016x}", rand::random::<u64>());
    runs_every_statement(Store::postgres(Postgres::new(url).schema(&schema))).await;
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(&format!("DROP SCHEMA {schema} CASCADE")).await.unwrap();
}

/// What a statement changes, and its words from there to its condition.
fn change_in(sql: &Sql) -> Option<(&Piece, Vec<String>)> {
    let mut pieces = sql.parsed().pieces.iter();
    let change =
        pieces.find(|it| matches!(it, Piece::Insert(_) | Piece::Update(_) | Piece::Delete(_)))?;
    let text: String =
        pieces.map(|it| if let Piece::Text(text) = it { text } else { "?" }).collect();
    let words = text.split_whitespace().take_while(|word| *word != "WHERE");
    Some((change, words.map(String::from).collect()))
}

fn sets(words: &[String], columns: &[&str]) -> bool {
    words.windows(2).any(|it| columns.contains(&&*it[0]) && it[1] == "=")
}

/// The module of each statement that adds or removes an operation, or sets one of those columns of it.
fn writers_of(columns: &[&str], with_whole_rows: bool) -> Vec<&'static str> {
    let writes = |Listed(_, sql): &&Listed| match change_in(sql) {
        Some((Piece::Update("ops"), words)) => sets(&words, columns),
        Some((Piece::Insert("ops") | Piece::Delete("ops"), _)) => with_whole_rows,
        _ => false,
    };
    inventory::iter::<Listed>().filter(writes).map(|it| it.0).collect()
}

/// A claim on PostgreSQL would pass over such an operation; see `operations/heads.rs`.
#[test]
fn no_statement_puts_an_operation_into_a_queue_or_moves_it_there_without_its_transaction() {
    let mut count = 0;
    for Listed(module, sql) in inventory::iter::<Listed>() {
        let Some((Piece::Update("ops"), words)) = change_in(sql) else { continue };
        let may_be_ready = words.iter().any(|it| it.contains("'ready'"))
            || words.windows(3).any(|it| it[0] == "phase" && it[2].starts_with('?'));
        if sets(&words, &["lane", "priority", "turn"]) || (sets(&words, &["phase"]) && may_be_ready)
        {
            assert!(sets(&words, &["changed_tx"]), "{module}: {}", words.join(" "));
            count += 1;
        }
    }
    assert!(count >= 9, "{count}");
}

#[test]
fn only_the_transitions_move_an_operation_and_one_statement_makes_it_final() {
    const TRANSITIONS: &str = "forrst_server::store::operations::transitions";
    let movers = writers_of(&["phase", "status", "token", "expires_at"], true);
    let files = ["enter", "leave", "pause", "queue"].map(|file| format!("{TRANSITIONS}::{file}"));
    assert_eq!(BTreeSet::from_iter(movers), BTreeSet::from_iter(files.iter().map(String::as_str)));
    assert_eq!(writers_of(&["finished_at", "outcome"], false), [&files[1]]);
}
