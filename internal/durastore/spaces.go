package durastore

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/durafs/durafs/internal/durastore/disk"
)

const (
	// pageSize is the most IDs that S3 gives in one reply.
	pageSize   = 1000
	timeLayout = "2006-01-02T15:04:05"
	xmlHeader  = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n"
)

var (
	xmlText      = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	xmlAttribute = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;")
)

func (c *call) listStores() error {
	if c.user == nil {
		return errLogin
	}
	body := "<storageProviderAccounts>\n"
	for i, store := range c.Stores {
		primary, provider := 0, "AMAZON_S3"
		if i == 0 {
			primary = 1
		}
		if store.Cold {
			provider = "AMAZON_GLACIER"
		}
		body += fmt.Sprintf(`  <storageAcct ownerId="0" isPrimary="%d">
    <id>%s</id>
    <storageProviderType>%s</storageProviderType>
    <storageProviderOptions />
  </storageAcct>
`, primary, xmlText.Replace(store.ID), provider)
	}
	c.replyXML(strings.ReplaceAll(body+"</storageProviderAccounts>\n", "\n", "\r\n"))
	return nil
}

func (c *call) replyXML(document string) {
	c.reply(http.StatusOK, "application/xml", xmlHeader+document+"\r\n")
}

func (c *call) listSpaces() error {
	store, known := c.store(c.name.Space.Store)
	if !known {
		return failf(http.StatusInternalServerError, "No store has that ID")
	}
	ids, err := c.disk.Spaces(store.ID)
	if err != nil {
		return err
	}
	var spaces strings.Builder
	for _, id := range ids {
		if err := c.require(Read, disk.Space{Store: store.ID, ID: id}); err == nil {
			spaces.WriteString(`<space id="` + xmlAttribute.Replace(id) + `" />`)
		} else if !errors.Is(err, c.refuse()) {
			return err
		}
	}
	c.replyXML(element("spaces", "", spaces.String()))
	return nil
}

func element(name, attributes, content string) string {
	if content == "" {
		return "<" + name + attributes + " />"
	}
	return "<" + name + attributes + ">" + content + "</" + name + ">"
}

func (c *call) describeSpace() error {
	if err := c.require(Read, c.name.Space); err != nil {
		return err
	}
	record, err := c.disk.Space(c.name.Space)
	if err != nil {
		return err
	}
	count, err := c.disk.Count(c.name.Space, pageSize)
	if err != nil {
		return err
	}
	counted := strconv.Itoa(count)
	if count == pageSize {
		counted += "+"
	}
	c.w.Header()[propertyPrefix+"space-count"] = []string{counted}
	c.w.Header()[propertyPrefix+"space-created"] = []string{record.Created.Format(timeLayout)}
	return nil
}

func (c *call) listItems() error {
	if err := c.describeSpace(); err != nil {
		return err
	}
	limit := pageSize
	if text := c.query.Get("maxResults"); text != "" {
		asked, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return errNoRoute
		}
		if asked > 0 {
			limit = int(min(asked, pageSize))
		}
	}
	ids, err := c.disk.List(c.name.Space, validUTF8(c.query.Get("prefix")), validUTF8(c.query.Get("marker")), limit)
	if err != nil {
		return err
	}
	var items strings.Builder
	for _, id := range ids {
		if i := strings.IndexFunc(id, illegalInXML); i >= 0 {
			// Clients read the ID from these very words, to list past it.
			return failf(http.StatusInternalServerError, `Error attempting to build space XML for '%s' due to: The data "%s" `+
				`is not legal for a JDOM character content: %#x is not a legal XML character.`, c.name.Space.ID, id, []rune(id[i:])[0])
		}
		items.WriteString("<item>" + xmlText.Replace(id) + "</item>")
	}
	c.replyXML(element("space", ` id="`+xmlAttribute.Replace(c.name.Space.ID)+`"`, items.String()))
	return nil
}

func illegalInXML(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF
}

func (c *call) makeSpace() error {
	if err := c.requireAdmin(); err != nil {
		return err
	}
	if err := checkSpaceID(c.name.Space.ID); err != nil {
		return err
	}
	if err := c.disk.MakeSpace(c.name.Space, map[string]string{strings.ToLower(c.user.Name): Write}); err != nil {
		return err
	}
	c.w.Header().Set("Location", c.location())
	c.w.WriteHeader(http.StatusCreated)
	return nil
}

func (c *call) removeSpace() error {
	if err := c.requireAdmin(); err != nil {
		return err
	}
	if err := c.disk.RemoveSpace(c.name.Space); err != nil {
		return err
	}
	c.reply(http.StatusOK, "text/plain", "Space "+c.name.Space.ID+" deleted successfully")
	return nil
}
