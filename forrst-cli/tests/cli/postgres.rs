//! `forrst migrate` and `forrst serve` on PostgreSQL.

use forrst_testkit::free_port;
use tempfile::tempdir;

use crate::support::{Server, WORK, cluster, exits, fails, forrst, serve};

const SECRET: &str = "s3cr3t";

#[tokio::test]
async fn two_servers_share_a_schema_that_migrate_has_made() {
    let Some(cluster) = cluster() else { return };
    let (folder, url) = (tempdir().unwrap(), cluster.url());
    let flags = ["--store", &url, "--schema", "jobs", "--no-migrate"];
    fails(1, &mut serve(&folder, &flags), "run `forrst migrate`").await;
    for _ in 0..2 {
        let (_, note) =
            exits(0, forrst(["migrate", "--schema", "jobs"]).env("FORRST_STORE", &url)).await;
        assert!(note.contains("up to date"), "{note}");
    }
    fails(1, &mut serve(&folder, &["--store", &url, "--no-migrate"]), "schema forrst").await;

    let front = Server::start(&folder, &[&flags[..], &["--workers", "0"]].concat()).await;
    let id = front.detach(r#"{"output": "done"}"#).await;
    assert_eq!(front.json(&["status", &id]).await["status"], "pending");
    let _worker = Server::start(&folder, &flags).await;
    assert_eq!(front.json(&["wait", &id]).await, "done");

    let apart = Server::start(&folder, &["--store", &url]).await;
    assert_eq!(apart.json(&["call", WORK, r#"{"output": 7}"#]).await, 7);
    fails(1, &mut apart.command(&["status", &id]), "ASYNC_OPERATION_NOT_FOUND").await;
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn a_sqlite_file_is_migrated_and_takes_no_flags_of_postgresql() {
    let folder = tempdir().unwrap();
    for flags in [&["--schema", "jobs"][..], &["--no-migrate"]] {
        fails(1, &mut serve(&folder, flags), "for a PostgreSQL store").await;
    }
    exits(0, forrst(["migrate", "--store", "jobs@home.db"]).current_dir(&folder)).await;
    assert!(folder.path().join("jobs@home.db").is_file());
}

#[tokio::test]
async fn migrate_finds_the_store_that_the_config_file_gives_serve() {
    let folder = tempdir().unwrap();
    let file = folder.path().join("below/forrst.toml");
    std::fs::create_dir(folder.path().join("below")).unwrap();
    let config = ["--config", "below/forrst.toml"];
    let migrate = |flags: &[&str]| {
        let mut command = forrst([&["migrate"], &config[..], flags].concat());
        command.current_dir(&folder);
        command
    };
    // A migration needs neither the tokens nor the secret that serving would.
    std::fs::write(&file, "store = 'a.db'\ntokens = 'none'\ncallback_allow = ['localhost']")
        .unwrap();
    exits(0, &mut migrate(&[])).await;
    assert!(folder.path().join("below/a.db").is_file());
    exits(0, &mut migrate(&["--store", "b.db"])).await;
    assert!(folder.path().join("b.db").is_file());
    std::fs::write(&file, "\nstroe = 'a.db'").unwrap();
    fails(1, &mut migrate(&[]), "forrst.toml:2").await;
    assert!(!folder.path().join("forrst.db").exists());

    let Some(cluster) = cluster() else { return };
    let text = format!("store = '{}'\nschema = 'jobs'\nno_migrate = true", cluster.url());
    std::fs::write(&file, text).unwrap();
    fails(1, &mut serve(&folder, &config), "run `forrst migrate`").await;
    exits(0, &mut migrate(&[])).await;
    let server = Server::start(&folder, &config).await;
    assert_eq!(server.json(&["call", WORK, r#"{"output": 7}"#]).await, 7);
}

/// Both commands refuse `store`, and neither shows the password or makes a file.
async fn refused_in_silence(store: &str, cause: &str) {
    let folder = tempdir().unwrap();
    for mut command in [forrst(["migrate", "--store", store]), serve(&folder, &["--store", store])]
    {
        command.current_dir(&folder).env("RUST_LOG", "trace");
        let error = fails(1, &mut command, cause).await;
        assert!(!error.contains(SECRET), "{error}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn a_dead_port_or_a_malformed_url_does_not_show_the_password() {
    let host = format!("127.0.0.1:{}", free_port().unwrap());
    let url = format!("postgres://app:{SECRET}@{host}/db");
    refused_in_silence(&url, "refused").await;
    let settings = format!("host={} password={SECRET}", host.replace(':', " port="));
    refused_in_silence(&settings, "refused").await;
    refused_in_silence(&format!("{settings} {SECRET}=1"), "part of the password").await;
    for malformed in [
        format!("postgres://app:a@{SECRET}@{host}/db"),
        format!("postgresql:/app:{SECRET}@{host}/db"),
        format!("postgres//app:{SECRET}@{host}/db"),
        format!("app:{SECRET}@{host}/db"),
        format!("\"{url}\""),
        format!("jdbc:postgresql://{host}/db?password={SECRET}"),
    ] {
        refused_in_silence(&malformed, "postgres://USER:PASSWORD@HOST").await;
    }
    for misplaced in [&["migrate", &url][..], &[&url], &["serve", "--workers", &url]] {
        let error = fails(2, &mut forrst(misplaced), "--help").await;
        assert!(!error.contains(SECRET), "{error}");
    }
    let (help, _) = exits(0, forrst(["migrate", "--help"]).env("FORRST_STORE", &url)).await;
    assert!(help.contains("FORRST_STORE") && !help.contains(SECRET), "{help}");
}

#[tokio::test]
async fn a_wrong_password_is_not_shown() {
    let Some(cluster) = cluster() else { return };
    std::fs::write(cluster.data().join("pg_hba.conf"), "host all all 127.0.0.1/32 md5").unwrap();
    cluster.crash().unwrap();
    cluster.resume().unwrap();
    let url = cluster.url().replace('@', &format!(":{SECRET}@"));
    refused_in_silence(&url, "password authentication failed").await;

    let mut command = forrst(["migrate", "--store", &cluster.url()]);
    let error = fails(1, command.env("PGPASSWORD", SECRET), "password authentication failed").await;
    assert!(!error.contains(SECRET), "{error}");
}
