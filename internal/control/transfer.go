package control

// TotalSize is the sum of the sizes of transfers.
func TotalSize(transfers []Transfer) (bytes int64) {
	for _, transfer := range transfers {
		bytes += transfer.Size
	}
	return bytes
}
