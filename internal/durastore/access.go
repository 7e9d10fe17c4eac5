package durastore

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"

	"github.com/durafs/durafs/internal/durastore/disk"
)

// User can log in. One who is no Admin has only the rights that ACLs give.
type User struct {
	Name, Password string
	Admin          bool
	Groups         []string
}

// The rights in an ACL. Write includes Read.
const (
	Read  = "READ"
	Write = "WRITE"
)

// Public is the entry of an ACL that opens a space to all, without a login.
const Public = "group-public"

const aclPrefix = propertyPrefix + "acl-"

func (c *call) authenticate() error {
	if scheme, _, _ := strings.Cut(c.r.Header.Get("Authorization"), " "); !strings.EqualFold(scheme, "Basic") {
		return nil
	}
	name, password, _ := c.r.BasicAuth()
	given := sha256.Sum256([]byte(password))
	for i, user := range c.Users {
		right := sha256.Sum256([]byte(user.Password))
		if subtle.ConstantTimeCompare(given[:], right[:]) == 1 && user.Name == name {
			c.user = &c.Users[i]
			return nil
		}
	}
	return errLogin
}

func (c *call) isAdmin() bool { return c.user != nil && c.user.Admin }

func (c *call) refuse() error {
	if c.user == nil {
		return errLogin
	}
	return errDenied
}

func (c *call) requireAdmin() error {
	if !c.isAdmin() {
		return c.refuse()
	}
	if _, known := c.store(c.name.Space.Store); !known {
		return failf(http.StatusNotFound, "No store has that ID")
	}
	return nil
}

// require hides from all but admins whether the space exists.
func (c *call) require(right string, space disk.Space) error {
	if c.isAdmin() {
		return c.requireAdmin()
	}
	if _, known := c.store(space.Store); !known {
		return failf(http.StatusInternalServerError, "No store has that ID")
	}
	record, err := c.disk.Space(space)
	if err != nil && !errors.Is(err, disk.ErrNoSpace) {
		return err
	}
	if right == Read && record.ACL[Public] != "" {
		return nil
	}
	if c.user != nil {
		holders := []string{strings.ToLower(c.user.Name)}
		for _, group := range c.user.Groups {
			holders = append(holders, "group-"+group)
		}
		for _, holder := range holders {
			if held := record.ACL[holder]; held == right || held == Write {
				return nil
			}
		}
	}
	return c.refuse()
}

// requireItemWrite keeps a quirk: an ID that ends with the name of its space
// passes for the space, which only an admin may make or delete.
func (c *call) requireItemWrite() error {
	if strings.HasSuffix(c.name.ID, c.name.Space.ID) {
		return c.requireAdmin()
	}
	return c.require(Write, c.name.Space)
}

// getACL answers anybody, as the real server does.
func (c *call) getACL() error {
	record, err := c.disk.Space(c.name.Space)
	if err != nil {
		return err
	}
	for holder, right := range record.ACL {
		c.w.Header()[aclPrefix+holder] = []string{right}
	}
	return nil
}

func (c *call) setACL() error {
	if err := c.requireAdmin(); err != nil {
		return err
	}
	acl := headersAfter(c.r.Header, aclPrefix)
	for holder, right := range acl {
		if right != Read && right != Write {
			return failf(http.StatusInternalServerError, "The right of %s is neither READ nor WRITE", holder)
		}
	}
	if err := c.disk.SetACL(c.name.Space, acl); err != nil {
		return err
	}
	c.reply(http.StatusOK, "text/plain", "Space "+c.name.Space.ID+" ACLs updated successfully")
	return nil
}
