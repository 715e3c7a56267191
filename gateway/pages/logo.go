package pages

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
)

// maxLogoBytes is small because the logo is part of every page.
const maxLogoBytes = 128 << 10

const svgType = "image/svg+xml"

//go:embed logo.svg
var builtInLogo []byte

// loadLogo returns the logo as a data URL. An SVG is safe there, since one in an img element runs no script.
func loadLogo(file config.File) (template.URL, error) {
	if file.IsZero() {
		return dataURL(svgType, builtInLogo), nil
	}
	image, err := file.ReadBinary(maxLogoBytes)
	if err != nil {
		return "", err
	}
	mediaType := http.DetectContentType(image)
	// DetectContentType takes an SVG for text.
	if strings.HasPrefix(mediaType, "text/") && bytes.Contains(image, []byte("<svg")) {
		mediaType = svgType
	}
	if !strings.HasPrefix(mediaType, "image/") {
		return "", file.At.Problem("%s is not a PNG, JPEG, GIF, WebP or SVG image", file.Path)
	}
	return dataURL(mediaType, image), nil
}

func dataURL(mediaType string, content []byte) template.URL {
	encoded := base64.StdEncoding.EncodeToString(content)
	return template.URL("data:" + mediaType + ";base64," + encoded) //nolint:gosec // The content is in base64.
}
