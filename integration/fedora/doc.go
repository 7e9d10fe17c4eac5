// Package fedora tests durafs against real Fedora servers, which server/start
// installs and runs. DURAFS_TEST_FEDORA_URL points the tests at a container of
// any running one instead, with DURAFS_TEST_FEDORA_USER and _PASSWORD as an
// administrator's login.
package fedora
